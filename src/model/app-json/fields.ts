import { dig, keysAt } from '../../lib/data.ts';
import { BerthError } from '../../lib/errors.ts';

/** A place in app.json. Each reader gives undefined for what is not there, and refuses what is of another type. */
export class Field {
  constructor(
    readonly value: unknown,
    readonly path = '',
  ) {}

  at(key: string): Field {
    return new Field(dig(this.object(), key) ?? undefined, this.path ? `${this.path}.${key}` : key);
  }

  entries(): [string, Field][] {
    return keysAt(this.object()).map((key) => [key, this.at(key)]);
  }

  items(): Field[] {
    const list = this.read('a list', Array.isArray(this.value)) as unknown[] | undefined;
    return (list ?? []).map((item, index) => new Field(item, `${this.path}[${index}]`));
  }

  text(): string | undefined {
    return this.read('a string', typeof this.value === 'string' && !this.value.includes('\0')) as
      | string
      | undefined;
  }

  requiredText(): string {
    return this.text()?.trim() || this.refuse('is missing');
  }

  flag(): boolean | undefined {
    return this.read('true or false', typeof this.value === 'boolean') as boolean | undefined;
  }

  whole(least: number, most: number): number | undefined {
    const isValid = Number.isInteger(this.value) && Number(this.value) >= least && Number(this.value) <= most;
    return this.read(`a whole number from ${least} to ${most}`, isValid) as number | undefined;
  }

  /** In any letter case. */
  oneOf<Choice extends string>(...choices: Choice[]): Choice | undefined {
    const word = this.text()?.trim().toLowerCase();
    if (word === undefined || choices.includes(word as Choice)) return word as Choice | undefined;
    return this.refuse(`is not ${choices.map((choice) => `"${choice}"`).join(' or ')}`);
  }

  isObject(): boolean {
    return typeof this.value === 'object' && this.value !== null && !Array.isArray(this.value);
  }

  refuse(why: string): never {
    throw invalid(`${this.path.replace(/\p{Cc}/gu, '?').slice(0, 200) || 'it'} ${why}`);
  }

  private object(): unknown {
    return this.read('an object', this.isObject());
  }

  private read(expected: string, isValid: boolean): unknown {
    return this.value === undefined || isValid ? this.value : this.refuse(`is not ${expected}`);
  }
}

export function invalid(why: string): BerthError {
  return new BerthError(`app.json is not valid: ${why}.`, { advice: 'Fix it, commit, and push again.' });
}
