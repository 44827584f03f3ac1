import { instructionsOf } from '../../build/instructions.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { Config } from '../../model/config.ts';
import { type ImageReference, isImageReference } from '../../model/image-reference.ts';

const OFFICIAL_SYNTAX = /^(?:docker\.io\/)?docker\/dockerfile(?:[:@]|$)/;

/**
 * The images that a Dockerfile makes the engine fetch, for a limited key's deploy. The engine fetches from the
 * server's own network, so whatever this cannot be sure of is refused.
 */
export function imagesIn(dockerfile: string, config: Config): ImageReference[] {
  for (const [, name = '', value = ''] of dockerfile.matchAll(
    /^[^\S\n\r\u2028\u2029]*(?:#|\/\/)[^\S\n]*(syntax|escape)[^\S\n]*=[^\S\n]*(\S*)/gim,
  ))
    if (name.toLowerCase() === 'escape' || !OFFICIAL_SYNTAX.test(value)) throw refused(`# ${name}=${value}`);
  if (/^\s*\{/.test(dockerfile)) throw refused('JSON');
  const args = new Map<string, string>();
  const stages = new Set<string>(['scratch']);
  const images: string[] = [];
  // A here-document's lines are read as instructions too, so after one, a stage's name may be made up.
  let trustsStages = true;
  let isInStage = false;
  const use = (reference: string): unknown =>
    stages.has(reference.toLowerCase()) || /^\d+$/.test(reference) || images.push(reference);
  for (const each of instructionsOf(dockerfile, { hasHereDocuments: false })) {
    const line = `${each.keyword} ${each.text}`.replace(/^(?:ONBUILD\s+)+/i, '');
    const [keyword = '', ...words] = line.split(/[\s\u0085]+/);
    const firstOperand = words.findIndex((word) => !word.startsWith('--'));
    const flags = words.slice(0, Math.max(0, firstOperand));
    const operands = words.slice(flags.length);
    const instruction = keyword.toUpperCase();
    trustsStages &&= !line.includes('<<');
    if (instruction === 'FROM' && operands[1] !== 'import') {
      use(
        (operands[0] ?? '').replace(
          /\$\{(\w+)\}|\$(\w+)/g,
          (whole, braced, bare) => args.get(braced ?? bare) ?? whole,
        ),
      );
      isInStage = true;
      if (trustsStages && operands[2]) stages.add(operands[2].toLowerCase());
    } else if (instruction === 'ARG') {
      for (const [name = '', value] of operands.map((word) => word.split(/=(.*)/s, 2))) {
        if (name === 'BUILDKIT_SYNTAX') throw refused('ARG BUILDKIT_SYNTAX');
        // FROM sees only the ARGs that come before the first stage.
        if (isInStage) continue;
        const given = config.get(name) ?? value?.replace(/^"([^"]*)"$/, '$1');
        // Given two values, it is not known which one FROM would get.
        if (given !== undefined) args.set(name, (args.get(name) ?? given) === given ? given : '$');
      }
    } else if (instruction === 'ADD' && /[:@$\\]/.test(operands.join(' ')))
      throw refused('ADD of a URL or a variable');
    else if (instruction === 'COPY' || instruction === 'RUN') {
      const plain = flags.join(',').replace(/["']/g, '');
      if (/["'\\]/.test(flags.join('')) || /--(?:network=host|security)/i.test(plain))
        throw refused(flags.join(' '));
      for (const [, reference = ''] of plain.matchAll(/\bfrom=([^,]*)/gi)) use(reference);
    }
  }
  return [...new Set(images)].map((reference) => {
    if (isImageReference(reference)) return reference;
    throw refused(`the image ${reference}`);
  });
}

function refused(what: string): BerthError {
  return new BerthError(
    `A limited key cannot build a Dockerfile with ${shown(what)}, as Berth cannot tell what that would fetch.`,
    {
      advice: "Name images plainly, and download with RUN. Or push with an administrator's key.",
    },
  );
}
