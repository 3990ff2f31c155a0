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
