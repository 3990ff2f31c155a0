/** What a command prints where the preview differs from a real checkout, and what to do instead. */
const HINTS: [RegExp, string][] = [
  [
    /cross-device link|EXDEV/,
    'The preview could not foresee that this folder would be renamed. Begin the command with: mv FOLDER FOLDER~ && mv FOLDER~ FOLDER &&',
  ],
  [/hardlink different from source/, 'In the preview, a local git clone needs --no-hardlinks.'],
];

export function findHints(output: string): string[] {
  return HINTS.filter(([sign]) => sign.test(output)).map(([, hint]) => hint);
}
