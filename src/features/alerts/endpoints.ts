// People paste URLs from a service's own examples. These functions make such a URL fit the request that Berth sends.

/**
 * Discord reads a URL with no version as version 6, which gives Retry-After in milliseconds.
 * Without `wait`, it answers before it has saved the message. The endings /slack and /github take other formats.
 */
export function discordEndpoint(given: URL): URL {
  const url = new URL(given);
  url.pathname = url.pathname
    .replace(/\/api\/(?:v\d\/)?webhooks\//, '/api/v10/webhooks/')
    .replace(/(\/webhooks\/\d+\/[^/]+)\/(?:slack|github)\/?$/, '$1');
  url.searchParams.set('wait', 'true');
  return url;
}

/** Telegram prefers the query to the body. With a parse mode, it refuses a text that has a stray < or _. */
export function telegramEndpoint(given: URL): URL {
  return withoutParameters(given, ['text', 'parse_mode', 'entities']);
}

/** These parameters have ntfy read the body as a template, as Markdown or as a file. The endings are only for GET. */
export function ntfyEndpoint(given: URL): URL {
  const names = ['template', 'tpl', 'markdown', 'md', 'filename', 'file', 'f'];
  const url = withoutParameters(given, [...names, 'x-template', 'x-markdown', 'x-filename']);
  url.pathname = url.pathname.replace(/^(\/[^/]+)\/(?:publish|send|trigger)?$/, '$1');
  return url;
}

function withoutParameters(given: URL, names: readonly string[]): URL {
  const url = new URL(given);
  for (const name of names) if (url.searchParams.has(name)) url.searchParams.delete(name);
  return url;
}
