import { readPackageJson, resolveScript } from './node/package-json.ts';
import type { Project, SourceTree } from './plan.ts';

/** Whether the Procfile has that interpreter run a committed file. It is the only sign of a language in an app with no manifest. */
export function runsFile({ tree, procfile }: Project, interpreter: RegExp): boolean {
  if (tree.hasFile('package.json')) return false;
  return [...procfile.values()].some((command) => {
    const [program = '', ...words] = command.replace(/^(?:exec +|\w+=\S* +)*/, '').split(/\s+/);
    return interpreter.test(program) && words.some((word) => word === '-m' || tree.hasFile(word));
  });
}

/** Whether two commands start the same thing, however each is spelled. */
export function isSameProgram(tree: SourceTree, one: string, other: string): boolean {
  const plain = (command: string): string => {
    const bare = command.replace(/^export npm_package_name=.*?; |^exec /, '');
    return (/^(?:npm|pnpm|yarn|bun) /.test(bare) ? resolveScript(readPackageJson(tree), bare) : bare)
      .replace(/^(?:bundle exec |bin\/)|\.\/(?:bin\/)?|(?<=^python)3|(?<=^python3?) -u|\.js$/g, '')
      .replace(/^bin\//, '')
      .replace(/\s+/g, ' ');
  };
  return plain(one) === plain(other);
}
