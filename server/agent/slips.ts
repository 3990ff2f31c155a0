import { diffChars } from 'diff/lib/diff/character.js';

/** What Gemini CLI once called its tools. Models and settings still use these names. */
export const OLD_TOOL_NAMES: Record<string, string> = {
  ShellTool: 'run_shell_command',
  ReadFileTool: 'read_file',
  ReadManyFilesTool: 'read_many_files',
  WriteFileTool: 'write_file',
  EditTool: 'replace',
  LSTool: 'list_directory',
  GlobTool: 'glob',
  GrepTool: 'grep_search',
  RipGrepTool: 'grep_search',
  search_file_content: 'grep_search',
  WebSearchTool: 'google_web_search',
  WebFetchTool: 'web_fetch',
  MemoryTool: 'save_memory',
  WriteTodosTool: 'write_todos',
};

/** ` Did you mean x?` for the one of `known` that is most like `name`, if any is. */
export function suggest(name: string, known: string[]): string {
  const likeness = (other: string): number => {
    if (other.includes(name) || name.includes(other)) return 1;
    const same = diffChars(name.slice(0, 100), other, { ignoreCase: true }).filter(
      ({ added, removed }) => !added && !removed,
    );
    return (2 * same.reduce((sum, { count }) => sum + count, 0)) / (name.length + other.length);
  };
  const [best] = known.toSorted((a, b) => likeness(b) - likeness(a));
  return best !== undefined && likeness(best) >= 0.5 ? ` Did you mean ${best}?` : '';
}
