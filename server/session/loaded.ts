import type { Workspace } from '../../proposals/workspace.ts';
import type { Command } from '../prompt/command.ts';
import { loadCommands } from '../prompt/custom-commands.ts';
import { createInjections } from './access.ts';
import type { Additions } from './contributions.ts';
import type { SessionOptions } from './options.ts';
import { Runners } from './runners.ts';
import { startServices } from './services.ts';
import { loadSetup } from './setup.ts';
import type { SessionState } from './state.ts';
import { createToolkit } from './toolkit.ts';
import type { RunnerParts } from './turn.ts';

/** The parts of a session that is ready. Each is made from those before it. */
export interface Loaded extends RunnerParts {
  customCommands: Command[];
  runners: Runners;
}

export async function load(
  workspace: Workspace,
  options: SessionOptions,
  added: Additions,
  session: SessionState,
): Promise<Loaded> {
  const warn = (text: string): void => session.activity.emit({ type: 'warning', text });
  const setup = await loadSetup(workspace.project.cwd, options, added, warn);
  const services = await startServices(setup, workspace, session, warn);
  const toolkit = createToolkit(setup, services, () => session.model, warn);
  const customCommands = loadCommands(
    setup.commandFolders,
    (activity) => createInjections(services, toolkit, activity),
    warn,
  );
  const parts = { setup, services, toolkit };
  return { ...parts, customCommands, runners: new Runners(parts, session) };
}
