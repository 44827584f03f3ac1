import type { ErrorDetails } from '../lib/errors.ts';
import { FailureSigns, FIX_AND_PUSH, pullAdvice } from './failure-advice.ts';
import { LOAD_CONFIG, PLAIN_NODE, withoutPreludes } from './recipe.ts';

const BOOKKEEPING = /^(?:\[internal\]|\[auth\]|exporting |building with |resolve image config|docker-image:)/;
const NOISE = /^(?:DONE \d|CACHED$|\.\.\.$|sha256:\w+$|transferring |resolve |extracting )/;
const FAILED_COMMAND =
  /(?:executor failed running \[|process ").*(?:\]| did not complete successfully)(: exit code: \d+)$/;

const TITLED = /^(\[.*?\] )RUN : ([\w ]+);.*/s;

const LONGEST_TITLE = 140;

/** Each gets a step's title. */
export interface ProgressFilter {
  shows(title: string): boolean;
  /** Unless it is empty, the step's output is shown with that in front, and its title is not. */
  labelOf(title: string): string;
}

const WHOLE_BUILD: ProgressFilter = { shows: (title) => !BOOKKEEPING.test(title), labelOf: () => '' };

/** Reduces BuildKit's plain progress to the steps, what they print, and what went wrong. */
export class BuildProgress {
  private readonly steps = new Map<string, { title: string; shown: boolean; label: string }>();
  private readonly signs = new FailureSigns();
  private inRecap = false;
  /** What to do if the build fails, from what it has printed so far. */
  advice: ErrorDetails = FIX_AND_PUSH;
  failedTitle: string | undefined;

  constructor(private readonly filter = WHOLE_BUILD) {}

  /** The lines to show for one line of the client's output. */
  translate(line: string): string[] {
    const [, id, text = ''] = /^#(\d+) (.*)$/s.exec(line) ?? [];
    if (id === undefined) {
      // Between two of these rules the client repeats a failed step's output.
      if (line === '------') this.inRecap = !this.inRecap;
      const isRepeat = this.inRecap || line === '------' || FAILED_COMMAND.test(line);
      return isRepeat || line.trim() === '' ? [] : [line];
    }
    const step = this.steps.get(id);
    if (!step) {
      const shown = this.filter.shows(text);
      this.steps.set(id, { title: text, shown, label: this.filter.labelOf(text) });
      return shown ? [tidyTitle(text)] : [];
    }
    if (step.label && /^\d+\.\d+(?: |$)/.test(text)) return [step.label + text.replace(/^\S+ ?/, '')];
    if (text.startsWith('ERROR') && !text.includes('context canceled')) this.failedTitle ??= step.title;
    if (text.startsWith('ERROR') && /load metadata for|\] FROM /.test(step.title))
      this.advice = pullAdvice(step.title, text);
    if (!step.shown) return text.startsWith('ERROR') ? [step.label || step.title, `  ${text}`] : [];
    if (text === 'CACHED' && step.title.includes('] RUN ') && !TITLED.test(step.title)) return ['  (cached)'];
    if (text === step.title || NOISE.test(text)) return [];
    const printed = text
      .replace(/^\d+\.\d+ ?/, '')
      .replace(/^sha256:(\w{12})\w+/, 'layer $1')
      .replace(FAILED_COMMAND, 'the step failed$1');
    this.advice = this.signs.adviceFor(printed) ?? this.advice;
    return [`  ${printed}`];
  }
}

function tidyTitle(text: string): string {
  const isGenerated = text.includes(LOAD_CONFIG);
  const title = (
    isGenerated ? withoutPreludes(text.replace(/--mount=\S+\s+/g, '')).replace(PLAIN_NODE, '') : text
  )
    .replace(TITLED, '$1$2')
    .replace(/@sha256:\w+| --chown=\S+/, '')
    .replace(/ {2,}/g, ' ');
  return title.length > LONGEST_TITLE ? `${title.slice(0, LONGEST_TITLE)}...` : title;
}
