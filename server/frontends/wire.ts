/** JSON with bytes in base64, and without NUL and lone surrogates, which Emacs cannot parse. */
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
