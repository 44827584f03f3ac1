import { shown } from '../lib/errors.ts';
import type { Output } from '../model/output.ts';
import type { Candidate, Release } from '../model/release.ts';
import { processesOf } from '../model/services.ts';
import type { Image } from '../runtime/runtime.ts';

// The official images state their version in these.
const RUNTIMES = new Map([
  ['Node', 'NODE_VERSION'],
  ['Python', 'PYTHON_VERSION'],
  ['Java', 'JAVA_VERSION'],
  ['Ruby', 'RUBY_VERSION'],
  ['PHP', 'PHP_VERSION'],
]);

/** Such as 22 for Node, 3.13 for Python and 8 for `jdk8u402`. */
export function runtimeVersionOf(image: Image | undefined, runtime: string): string | undefined {
  const pattern = runtime === 'Node' || runtime === 'Java' ? /\d+/ : /\d+\.\d+/;
  return pattern.exec(image?.env.get(RUNTIMES.get(runtime) ?? '') ?? '')?.[0];
}

/** Detection can choose another version or command although the author changed neither, so a deploy points out both. */
export function noteChanges(
  before: { release: Release; image: Image | undefined },
  now: { release: Candidate; image: Image | undefined },
  out: Output,
): void {
  const builders = [before, now].map(({ release }) => release.source.builder ?? 'dockerfile');
  if (builders.includes('dockerfile')) return;
  const earlier = `v${before.release.number}`;
  for (const runtime of RUNTIMES.keys()) {
    const was = runtimeVersionOf(before.image, runtime);
    const is = runtimeVersionOf(now.image, runtime);
    if (was && is && was !== is)
      out.warn(`This release runs on ${runtime} ${is}, and ${earlier} ran on ${was}.`);
  }
  const was = webOf(before.release);
  const is = webOf(now.release);
  if (was !== is)
    out.warn(
      `The web process of this release is ${describe(is)}, and that of ${earlier} was ${describe(was)}.`,
    );
}

/** The web command, without the parts that change with each version of the app. */
function webOf(release: Candidate): string | undefined {
  const processes = processesOf(release);
  const web = processes
    .get('web')
    ?.replace(/^export npm_package_name=.*?; |\bexec |-XX:\S+ |-D\S+=\$PORT |(?<= -jar ).*\.[jw]ar'?/g, '');
  return web ?? (processes.size > 0 ? '' : undefined);
}

function describe(web: string | undefined): string {
  if (web === undefined) return 'a static site';
  return web === '' ? 'none' : shown(web.replace(/.*&& /, ''));
}
