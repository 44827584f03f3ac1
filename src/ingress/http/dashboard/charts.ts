import type { Series } from '../../../features/dashboard/index.ts';
import { html, type Markup } from '../html.ts';

const [WIDTH, HEIGHT, TOP] = [120, 32, 2];
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

interface Chart {
  title: string;
  /** Counts are summed. A level is shown as it is now. */
  isCount: boolean;
  /** The least that the top stands for, so that noise does not look like a mountain. */
  floor: number;
  format(value: number): string;
}

const CHARTS: Record<Series, Chart> = {
  requests: { title: 'Requests', isCount: true, floor: 5, format: COMPACT.format },
  errors: { title: 'Errors (5xx)', isCount: true, floor: 5, format: COMPACT.format },
  cores: {
    title: 'CPU',
    isCount: false,
    floor: 0.02,
    format: (cores) => `${(cores * 100).toFixed(cores < 0.1 ? 1 : 0)}%`,
  },
  memoryBytes: {
    title: 'Memory',
    isCount: false,
    floor: 16e6,
    format: (bytes) => (bytes < 1e9 ? `${Math.round(bytes / 1e6)} MB` : `${(bytes / 1e9).toFixed(1)} GB`),
  },
};

/** `values` has one for each minute. */
export function chart(series: Series, values: readonly number[]): Markup {
  const { title, isCount, format } = CHARTS[series];
  const figure = isCount ? values.reduce((sum, value) => sum + value, 0) : (values.at(-1) ?? 0);
  const most = Math.max(...values);
  const isKnown = isCount || most > 0;
  const note = isCount
    ? `in the last ${values.length} min`
    : isKnown
      ? `now, peak ${format(most)}`
      : 'nothing measured';
  return html`<figure class="card"><figcaption><span class="faint">${title}</span><br><b>${isKnown ? format(figure) : '–'}</b> <small class="faint">${note}</small></figcaption>${sparkline(series, values)}</figure>`;
}

export function sparkline(series: Series, values: readonly number[]): Markup {
  const { title, isCount, floor, format } = CHARTS[series];
  const most = Math.max(...values);
  const heightOf = (value: number): string =>
    ((value / Math.max(most * (isCount ? 1 : 1.25), floor)) * (HEIGHT - TOP)).toFixed(1);
  const shape = isCount ? bars(values.map(heightOf)) : area(values.map(heightOf));
  return html`<svg class="chart ${series}" viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title} for each minute, at most ${format(most)}">${shape}</svg>`;
}

/** The newest is on the right, and a few are no wider than many. */
function bars(heights: readonly string[]): Markup {
  const step = WIDTH / Math.max(heights.length, 15);
  const width = (step * 0.72).toFixed(1);
  const outlines = heights.map((height, at) =>
    Number(height) > 0
      ? `M${(WIDTH - (heights.length - at) * step).toFixed(1)} ${HEIGHT}v-${height}h${width}v${height}z`
      : '',
  );
  return html`<path class="bars" d="${outlines.join('')}"/>`;
}

function area(heights: readonly string[]): Markup {
  const all = heights.length === 1 ? [...heights, ...heights] : heights;
  const line = all
    .map(
      (height, at) =>
        `${((at * WIDTH) / (all.length - 1)).toFixed(1)} ${(HEIGHT - Number(height)).toFixed(1)}`,
    )
    .join('L');
  return html`<path class="area" d="M0 ${HEIGHT}L${line}V${HEIGHT}z"/><path class="line" d="M${line}"/>`;
}
