/** Elements become objects, repeated ones lists, and every value stays text. Throws if it is not well formed. */
export async function parseXml(text: string): Promise<unknown> {
  const { XMLParser, XMLValidator } = await import('fast-xml-parser');
  const verdict = XMLValidator.validate(text.trimStart());
  if (verdict !== true) throw new Error(`line ${verdict.err.line}: ${verdict.err.msg}`);
  // By default the parser turns version 1.10 into 1.1, and lets entities expand without bound.
  return new XMLParser({ parseTagValue: false, processEntities: false, removeNSPrefix: true }).parse(text);
}
