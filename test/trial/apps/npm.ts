export const LOCK = 'npm install --package-lock-only --no-audit --no-fund';

/** A recipe that runs in Node's image and ends by writing npm's lock file. */
export const withNpm = (recipe) => ({ image: 'node:24', finish: LOCK, ...recipe });

export const generator = (name, args) => ({ madeWith: name, generate: `npx --yes ${name} ${args}` });
