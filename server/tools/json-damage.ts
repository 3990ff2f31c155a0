import * as jsonc from 'jsonc-parser';
import * as z from 'zod';

const JSON_FILE = /\.(jsonc?|ipynb|geojson|webmanifest)$/i;

const SOURCE = z.union([z.string(), z.array(z.string())]);
const NOTEBOOK = z.object({
  nbformat: z.int(),
  cells: z.array(
    z.discriminatedUnion('cell_type', [
      z.object({ cell_type: z.literal('code'), source: SOURCE, outputs: z.array(z.unknown()) }),
      z.object({ cell_type: z.enum(['markdown', 'raw']), source: SOURCE }),
    ]),
  ),
});

/** A warning, if an edit leaves a JSON file or a notebook invalid that was valid or is new. */
export function findJsonDamage(name: string, before: string, after: string): string | undefined {
  if (!JSON_FILE.test(name)) return undefined;
  const isNotebook = /\.ipynb$/i.test(name);
  // Comments and trailing commas are allowed unless the old text was strict JSON.
  const isStrict = isNotebook || (!/c$/i.test(name) && !findSyntaxError(before, true));
  const findError = (text: string): string | undefined =>
    findSyntaxError(text, isStrict) ?? (isNotebook ? findNotebookError(text) : undefined);
  const error = findError(after);
  if (!error || (before && findError(before))) return undefined;
  return `Warning: ${name} is now invalid ${isNotebook ? 'notebook ' : ''}JSON (${error}). Mend it.`;
}

function findSyntaxError(text: string, isStrict: boolean): string | undefined {
  let found: string | undefined;
  const onError: jsonc.JSONVisitor['onError'] = (code, _offset, _length, line, column) => {
    found ??= `${jsonc.printParseErrorCode(code)} at line ${line + 1}, column ${column + 1}`;
  };
  try {
    jsonc.visit(text, { onError }, { disallowComments: isStrict, allowTrailingComma: !isStrict });
  } catch {
    return 'it is nested too deeply';
  }
  return found;
}

function findNotebookError(text: string): string | undefined {
  const issue = NOTEBOOK.safeParse(jsonc.parse(text)).error?.issues[0];
  return issue && `${issue.path.join('.')}: ${issue.message}`;
}
