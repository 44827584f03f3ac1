import { roughBytes } from '../../lib/amounts.ts';
import type { Release } from '../../model/release.ts';
import type { Tally } from '../../model/tally.ts';
import { percentileMs, sumOf } from '../../model/tally.ts';
import { html, type Markup } from '../../web/html.ts';
import type { Period } from '../usage/index.ts';

const WIDTH = 120;
const HEIGHT = 32;
const TOP = 2;
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

interface Chart {
  title: string;
  /** A level is a line, and its figure is the latest. Anything else is bars, and its figure is of the whole period. */
  isLevel?: boolean;
  /** The least that the top stands for, so that noise does not look like a mountain. */
  floor: number;
  valueIn(tally: Tally): number | undefined;
  format(value: number): string;
  note?(total: Tally): string;
}

const formatMs = (ms = 0): string => (ms < 1000 ? `${Math.ceil(ms)} ms` : `${(ms / 1000).toFixed(1)} s`);

const CHARTS = {
  requests: { title: 'Requests', floor: 5, valueIn: ({ requests = 0 }) => requests, format: COMPACT.format },
  errors: { title: 'Errors (5xx)', floor: 5, valueIn: ({ errors = 0 }) => errors, format: COMPACT.format },
  times: {
    title: 'Response time',
    floor: 20,
    valueIn: (tally) => percentileMs(tally, 0.95),
    format: formatMs,
    note: (total) => `for 95%, median ${formatMs(percentileMs(total, 0.5))}`,
  },
  cores: {
    title: 'CPU',
    isLevel: true,
    floor: 0.02,
    valueIn: ({ cpuMs = 0, measuredMs }) => (measuredMs ? cpuMs / measuredMs : undefined),
    format: (cores) => `${(cores * 100).toFixed(cores < 0.1 ? 1 : 0)}%`,
  },
  memory: {
    title: 'Memory',
    isLevel: true,
    floor: 16e6,
    valueIn: ({ memoryBytes = 0, samples }) => (samples ? memoryBytes / samples : undefined),
    format: roughBytes,
  },
} satisfies Record<string, Chart>;

type Series = keyof typeof CHARTS;

export function charts(period: Period, releases: readonly Release[]): Markup[] {
  const total = sumOf(...period.tallies);
  return (Object.keys(CHARTS) as Series[]).map((series) => {
    const { title, isLevel, valueIn, format, note }: Chart = CHARTS[series];
    const values = valuesOf(series, period);
    const figure = isLevel ? values.at(-1) : valueIn(total);
    const peak = Math.max(...values.map((value) => value ?? 0));
    const words = isLevel
      ? peak > 0 && `${figure === undefined ? '' : 'now, '}peak ${format(peak)}`
      : figure !== undefined && (note?.(total) ?? 'in all');
    return html`<figure class="card"><figcaption><span class="faint">${title}</span><br><b>${figure === undefined ? '–' : format(figure)}</b> <small class="faint">${words || 'nothing measured'}</small></figcaption>${sparkline(series, period, releases)}</figure>`;
  });
}

export function sparkline(series: Series, period: Period, releases: readonly Release[] = []): Markup {
  const { title, isLevel, floor, format }: Chart = CHARTS[series];
  const values = valuesOf(series, period).map((value) => value ?? 0);
  const most = Math.max(...values);
  const heights = values.map(
    (value) => (value / Math.max(most * (isLevel ? 1.25 : 1), floor)) * (HEIGHT - TOP),
  );
  return html`<svg class="chart ${series}" viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title}, at most ${format(most)}">${isLevel ? area(heights) : bars(heights)}${releases.flatMap((release) => mark(release, period))}</svg>`;
}

/** Levels are read about once a minute, so a single step without a reading has the one before. */
function valuesOf(series: Series, { tallies }: Period): (number | undefined)[] {
  const { isLevel, valueIn }: Chart = CHARTS[series];
  const values = tallies.map(valueIn);
  return isLevel ? values.map((value, at) => value ?? values[at - 1]) : values;
}

function mark({ number, createdAt }: Release, { from, stepMs, tallies }: Period): Markup[] {
  const x = (WIDTH * (createdAt - from)) / (stepMs * tallies.length);
  return x < 0
    ? []
    : [html`<path class="release" d="M${x.toFixed(1)} 0V${HEIGHT}"><title>v${number}</title></path>`];
}

function bars(heights: readonly number[]): Markup {
  const step = WIDTH / heights.length;
  const width = (step * 0.72).toFixed(2);
  const outlines = heights.map((height, at) => {
    const shown = Math.max(height, 0.5).toFixed(1);
    return height > 0 ? `M${(at * step).toFixed(2)} ${HEIGHT}v-${shown}h${width}v${shown}z` : '';
  });
  return html`<path class="bars" d="${outlines.join('')}"/>`;
}

function area(heights: readonly number[]): Markup {
  const line = heights
    .map(
      (height, at) => `${((at * WIDTH) / (heights.length - 1)).toFixed(1)} ${(HEIGHT - height).toFixed(1)}`,
    )
    .join('L');
  return html`<path class="area" d="M0 ${HEIGHT}L${line}V${HEIGHT}z"/><path class="line" d="M${line}"/>`;
}
