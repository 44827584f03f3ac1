import { posix } from 'node:path';

const COMMENT_OR_BLANK = /^\s*(?:#|$)/;

export interface Instruction {
  /** In capitals. */
  keyword: string;
  /** On one line, without the keyword. Here-documents follow it, on lines of their own. */
  text: string;
  /** Where it begins in the Dockerfile. */
  offset: number;
}

export interface Stage {
  /** In lower case. */
  name: string | undefined;
  instructions: Instruction[];
}

/** For a Dockerfile that Docker reads too, so nothing is checked here. Without `hasHereDocuments`, their lines count as instructions, as they do in Docker 20.10. */
export function instructionsOf(dockerfile: string, { hasHereDocuments = true } = {}): Instruction[] {
  const continues = /^(?:#[^\n=]*=.*\n){0,9}#[ \t]*escape[ \t]*=[ \t]*`/i.test(dockerfile)
    ? /`[ \t]*$/
    : /\\[ \t]*$/;
  const instructions: Instruction[] = [];
  let open: Instruction | undefined;
  let endings: string[] = [];
  let offset = 0;
  const lines = dockerfile.split('\n');
  const bareLines = new Set(lines.map((line) => line.trim()));
  const lastAt = lines.findLastIndex((line) => !COMMENT_OR_BLANK.test(line));
  for (const [at, line] of lines.entries()) {
    const last = instructions.at(-1);
    if (last && endings.length > 0) {
      last.text += `\n${line}`;
      if (line.trim() === endings.at(-1)) endings.pop();
    } else if (!COMMENT_OR_BLANK.test(line)) {
      open ??= { keyword: '', text: '', offset };
      open.text += line.replace(continues, '');
      if (!continues.test(line) || at === lastAt) {
        const [, keyword = '', text = ''] = /^(\S*)\s*(.*)$/s.exec(open.text.trim()) ?? [];
        instructions.push({ ...open, keyword: keyword.toUpperCase(), text });
        endings =
          hasHereDocuments && /^(?:RUN|COPY|ADD)$/i.test(keyword)
            ? hereDocumentEndings(text, bareLines).reverse()
            : [];
        open = undefined;
      }
    }
    offset += line.length + 1;
  }
  return instructions;
}

/** Docker 20.10 has none, and then `<<word` is only text. */
function hereDocumentEndings(text: string, bareLines: ReadonlySet<string>): string[] {
  const words = [...text.matchAll(/(?:^|\s)\d*<<-?["']?(\w+)/g)].map(([, word = '']) => word);
  return words.filter((word) => bareLines.has(word));
}

export function stagesOf(dockerfile: string): Stage[] {
  const stages: Stage[] = [];
  for (const instruction of instructionsOf(dockerfile)) {
    if (instruction.keyword === 'FROM')
      stages.push({
        name: /\sAS\s+(\S{1,200})$/i.exec(instruction.text)?.[1]?.toLowerCase(),
        instructions: [],
      });
    stages.at(-1)?.instructions.push(instruction);
  }
  return stages;
}

export function argNamesOf(instructions: readonly Instruction[]): string[] {
  const words = instructions
    .filter(({ keyword }) => keyword === 'ARG')
    .flatMap(({ text }) => text.replace(/"(?:[^"\\]+|\\.)*"?|'[^']*'?|\\./g, '').split(/\s+/));
  return [...new Set(words.flatMap((word) => /^[A-Za-z_]\w*(?==|$)/.exec(word) ?? []))];
}

/** The fields of each `RUN --mount` of that type, with `id` and `target` under those names. */
export function mountsOf(
  instructions: readonly Instruction[],
  type: 'cache' | 'secret',
): Map<string, string>[] {
  return instructions
    .filter(({ keyword }) => keyword === 'RUN')
    .flatMap(({ text }) => [...text.matchAll(/(?:^|\s)--mount[= ](\S+)/g)])
    .map(([, mount = '']) => {
      const pairs = mount.replace(/["']/g, '').replace(/(^|,)(?:dst|destination)=/, '$1target=');
      const fields = new Map(pairs.split(',').map((pair) => pair.split('=', 2) as [string, string]));
      const target = fields.get('target') ?? '';
      const implied =
        type === 'cache'
          ? posix.normalize(target).replace(/(.)\/$/, '$1')
          : (fields.get('source') ?? fields.get('src') ?? posix.basename(target));
      return fields.set('id', fields.get('id') ?? implied);
    })
    .filter((fields) => fields.get('type') === type);
}

export function mountFlag(fields: ReadonlyMap<string, string | undefined>): string {
  return `--mount=${[...fields].map(([key, value]) => (value === undefined ? key : `${key}=${value}`)).join(',')}`;
}
