const VERBS = new Map(
  Object.entries({
    read_file: 'Read',
    read_many_files: 'Read',
    list_directory: 'List',
    glob: 'Find',
    grep_search: 'Search for',
    replace: 'Edit',
    write_file: 'Write',
    delete_file: 'Delete',
    run_shell_command: 'Run',
    list_background_processes: 'List the jobs',
    read_background_output: 'Read job',
    stop_background_process: 'Stop job',
    write_todos: 'Plan',
    save_memory: 'Remember',
    google_web_search: 'Search the web for',
    web_fetch: 'Fetch',
    activate_skill: 'Use the skill',
    invoke_agent: 'Ask',
    ask_user: 'Ask you',
    emacs_command: 'Ask Emacs',
  }),
);

/** The verb that the user sees for a call of the tool `name`. */
export function toolVerb(name: string): string {
  return VERBS.get(name) ?? name;
}
