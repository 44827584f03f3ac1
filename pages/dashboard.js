// Every page works without this script. Streamed output only ever becomes text nodes.
const REFRESH_MS = 3000,
  LONGEST_OUTPUT = 200000;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const signIn = document.getElementById('sign-in');
function useLink() {
  if (!signIn || !location.hash.startsWith('#berthlink_')) return;
  signIn.link.value = location.hash;
  history.replaceState(null, '', location.pathname);
  if ('automatic' in signIn.dataset) signIn.submit();
}
useLink();
addEventListener('hashchange', useLink);

let isBusy = false;
addEventListener('submit', (event) => {
  const { confirm: question } = event.target.dataset;
  if (isBusy || (question && !confirm(question))) return event.preventDefault();
  const button = event.submitter;
  if (!button?.dataset.busy) return;
  isBusy = true;
  button.textContent = button.dataset.busy;
  button.setAttribute('aria-disabled', 'true');
});
addEventListener('pageshow', (event) => event.persisted && location.reload());

// A line of an earlier day has its date too.
function localTime(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleTimeString('en-GB', isToday ? {} : { day: 'numeric', month: 'short' });
}

const tidy = (text) =>
  text
    // biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's colour codes begin with one
    .replace(/\x1b\[[0-9;?]*[A-Za-z]/g, '')
    .replace(
      /^\d{4}-\S+Z app\[(\S+)\]:/gm,
      (line, dyno) => `${localTime(new Date(`${line.slice(0, 23)}Z`))} ${dyno} `,
    );

async function follow(box) {
  const stop = new AbortController();
  box.stop = () => stop.abort();
  do {
    try {
      const answer = await fetch(box.dataset.stream, { signal: stop.signal, redirect: 'error' });
      const reader = answer.body.pipeThrough(new TextDecoderStream()).getReader();
      box.textContent = '';
      let [rest, length] = ['', 0];
      for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
        const text = rest + piece.value,
          end = text.lastIndexOf('\n') + 1;
        const isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 40;
        rest = text.slice(end);
        box.append(tidy(text.slice(0, end)));
        for (
          length += box.lastChild.length;
          length > LONGEST_OUTPUT && box.childNodes.length > 1;
          box.firstChild.remove()
        )
          length -= box.firstChild.length;
        if (isAtEnd) box.scrollTop = box.scrollHeight;
      }
    } catch {}
    await pause(REFRESH_MS);
  } while ('endless' in box.dataset && !stop.signal.aborted);
}

const shown = new Map();
function adopt(part) {
  shown.set(part.id, part.outerHTML);
  for (const box of part.querySelectorAll('[data-stream]')) follow(box);
}

async function refresh() {
  const answer = await fetch(location.pathname + location.search, { headers: { 'X-Refresh': '1' } });
  if (answer.redirected || answer.status === 404) return location.reload();
  const fresh = new DOMParser().parseFromString(await answer.text(), 'text/html');
  for (const part of fresh.querySelectorAll('[data-live]')) {
    const old = document.getElementById(part.id);
    if (!old || shown.get(part.id) === part.outerHTML) continue;
    const isEdited = [...old.querySelectorAll('input, textarea')].some(
      (input) => input.value !== input.defaultValue,
    );
    const isSelected = !getSelection().isCollapsed && old.contains(getSelection().anchorNode);
    if (isEdited || isSelected || (isBusy && old.querySelector('[aria-disabled]'))) continue;
    const stops = (root) => [
      ...root.querySelectorAll('a, button, input, select, summary, textarea, [tabindex]'),
    ];
    const focused = stops(old).indexOf(document.activeElement);
    for (const box of old.querySelectorAll('[data-stream]')) box.stop();
    const opened = [...old.querySelectorAll('details')].map(({ open }) => open);
    old.replaceWith(part);
    adopt(part);
    for (const [at, details] of part.querySelectorAll('details').entries()) details.open = opened[at];
    stops(part)[focused]?.focus({ preventScroll: true });
  }
}

document.querySelectorAll('[data-live]').forEach(adopt);
(async () => {
  while (shown.size > 0) {
    await pause(REFRESH_MS);
    if (!document.hidden)
      await refresh()
        .then(
          () => false,
          () => true,
        )
        .then((isLost) => document.body.classList.toggle('lost', isLost));
  }
})();
