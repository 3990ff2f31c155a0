import type { Workspace } from '../../proposals/workspace.ts';
import type { Command } from '../prompt/command.ts';
import { loadCommands } from '../prompt/custom-commands.ts';
import { createInjections } from './access.ts';
import type { Additions } from './contributions.ts';
import type { SessionOptions } from './options.ts';
import { Runners } from './runners.ts';
import { type Services, startServices } from './services.ts';
import { loadSetup, type Setup } from './setup.ts';
import type { SessionState } from './state.ts';
import { createToolkit, type Toolkit } from './toolkit.ts';

/** The parts of a session that is ready. Each is made from those before it. */
export interface Loaded {
  setup: Setup;
  services: Services;
  toolkit: Toolkit;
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
  const services = await startServices(setup, workspace, session);
  const toolkit = createToolkit(setup, services, () => session.model, warn);
  const customCommands = loadCommands(
    setup.commandFolders,
    (activity) => createInjections(services, toolkit, activity),
    warn,
  );
  return {
    setup,
    services,
    toolkit,
    customCommands,
    runners: new Runners({ setup, services, toolkit }, session),
  };
}
