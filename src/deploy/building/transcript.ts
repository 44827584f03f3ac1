import { unlessAborted } from '../../lib/cancellation.ts';
import { LIMITS } from '../../model/limits.ts';

const CUT = '       (earlier output was not kept)\n';

/** The end of a build's output, for readers who may join at any time. */
export class Transcript {
  private text = '';
  private dropped = 0;
  private readonly wake = new Set<() => void>();
  private isOver = false;

  add(data: string | Uint8Array): void {
    this.text += typeof data === 'string' ? data : Buffer.from(data).toString();
    if (this.text.length > 2 * LIMITS.builds.outputBytes) this.trim();
    this.notify();
  }

  /** Returns what is to be kept. */
  end(): string {
    if (this.text.length > LIMITS.builds.outputBytes) this.trim();
    this.isOver = true;
    this.notify();
    return this.since(0);
  }

  async *follow(signal: AbortSignal): AsyncGenerator<string> {
    for (let position = 0; ; ) {
      const more = this.since(position);
      const isLast = this.isOver;
      position = this.dropped + this.text.length;
      if (more !== '') yield more;
      else if (!isLast) await unlessAborted(new Promise<void>((resolve) => this.wake.add(resolve)), signal);
      if (isLast) return;
    }
  }

  private since(position: number): string {
    return position < this.dropped ? CUT + this.text : this.text.slice(position - this.dropped);
  }

  private trim(): void {
    const from = this.text.length - LIMITS.builds.outputBytes;
    const cut = Math.min(this.text.indexOf('\n', from) + 1 || from, from + 1000);
    this.dropped += cut;
    this.text = this.text.slice(cut);
  }

  private notify(): void {
    for (const resolve of this.wake) resolve();
    this.wake.clear();
  }
}
