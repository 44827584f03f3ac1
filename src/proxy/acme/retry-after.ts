/** How long a Retry-After header says to wait, whether it gives seconds or a date. 0 if it gives neither. */
export function retryAfterMs(header: unknown): number {
  const text = String(header);
  const ms = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
  return Math.max(ms || 0, 0);
}
