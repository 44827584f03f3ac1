type Handler<Event> = (event: Event) => unknown;

/** Lets one part say what has happened without knowing which others care. */
export class Events<Types> {
  private readonly handlers: { [Name in keyof Types]?: Handler<Types[Name]>[] } = {};

  on<Name extends keyof Types>(name: Name, handler: Handler<Types[Name]>): void {
    this.handlers[name] = [...(this.handlers[name] ?? []), handler];
  }

  /** Every handler has begun when this returns. It resolves once they have ended, and rejects if one does. */
  async emit<Name extends keyof Types>(name: Name, event: Types[Name]): Promise<void> {
    await Promise.all((this.handlers[name] ?? []).map(async (handler) => handler(event)));
  }
}
