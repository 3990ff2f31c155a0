/** The fields that hold a file's bytes. They travel in base64, with null for no file. */
const BYTES = new Set(
  'content current merged proposed before after remaining taken discarded opened own file proposal'.split(
    ' ',
  ),
);

export function parseWire(json: string): unknown {
  return JSON.parse(json, (key, value: unknown) =>
    BYTES.has(key) && typeof value === 'string' ? Buffer.from(value, 'base64') : value,
  );
}

/** JSON that Emacs can parse: it refuses NUL and lone surrogates. */
export function formatWire(value: unknown): string {
  const plain = (field: unknown): unknown => {
    if (Buffer.isBuffer(field)) return field.toString('base64');
    if (typeof field === 'string') return field.toWellFormed().replaceAll('\0', '\ufffd');
    if (Array.isArray(field)) return field.map(plain);
    if (typeof field !== 'object' || field === null) return field;
    return Object.fromEntries(Object.entries(field).map(([key, inner]) => [key, plain(inner)]));
  };
  return JSON.stringify(plain(value));
}
