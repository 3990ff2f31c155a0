/** What other agents call our tools, in lower case and without separators. Models learn these. */
const ALIASES: Record<string, string> = {
  run_shell_command:
    'bash sh shell terminal exec execute execcommand executecommand executebash runcommand runterminalcmd runinterminal shellcommand localshell containerexec',
  read_file: 'read view viewfile openfile cat',
  read_many_files: 'readfiles readmultiplefiles',
  write_file: 'write createfile writetofile savefile',
  replace:
    'edit editfile strreplace searchreplace replaceinfile replacestringinfile multiedit applypatch applydiff patch',
  delete_file: 'removefile',
  list_directory: 'ls list listdir listfiles',
  glob: 'findfiles filesearch globfilesearch',
  grep_search: 'grep rg ripgrep searchfiles searchcode',
  web_fetch: 'fetch fetchurl',
  google_web_search: 'websearch searchweb',
  write_todos: 'todowrite updateplan',
  invoke_agent: 'task agent',
};

/** Anthropic's editor is several tools in one, which its `command` chooses between. */
const EDITOR = /^(strreplaceeditor|strreplacebasededittool|texteditor)$/;
const EDITOR_COMMANDS = new Map<unknown, string>([
  ['view', 'read_file'],
  ['create', 'write_file'],
  ['str_replace', 'replace'],
]);
/** What chat templates put before a tool's name. */
const NAMESPACE = /^(functions?|tools?|default_api)[.:]/;

/** A name without its letter case and separators, so that `filePath` equals `file_path`. */
export function fold(name: string): string {
  return name.toLowerCase().replaceAll(/[\s_.-]/g, '');
}

/** The call that a model meant, if `name` can stand for just one of the tools `known`. */
export function resolveAlias(
  name: string,
  args: Record<string, unknown>,
  known: string[],
): { name: string; args: Record<string, unknown> } | undefined {
  const folded = fold(name.replace(NAMESPACE, ''));
  const [same, ...others] = known.filter((one) => fold(one) === folded);
  if (same) return others.length === 0 ? { name: same, args } : undefined;
  if (EDITOR.test(folded)) {
    const { command, ...rest } = args;
    const chosen = EDITOR_COMMANDS.get(command);
    const meant = chosen ?? 'replace';
    return known.includes(meant) ? { name: meant, args: chosen ? rest : args } : undefined;
  }
  const [meant] = Object.entries(ALIASES).find(([, all]) => all.split(' ').includes(folded)) ?? [];
  return meant && known.includes(meant) ? { name: meant, args } : undefined;
}
