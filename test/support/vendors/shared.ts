export const sse = (...values) =>
  values.map((value) => `data: ${JSON.stringify(value)}\n\n`).join('');
export const pieces = (text) => text.match(/[^]{1,7}/gu) ?? [];
export const isBadName = (name) => !/^[\w-]{1,64}$/.test(name);

/** Code takes more tokens than the four characters of prose. */
export const countTokens = ({ system, tools, messages }) =>
  Math.ceil(JSON.stringify([system, tools, messages]).length / 3.5);
