import { Failure } from '../../base/errors.ts';
import { describePending } from '../../proposals/review/words.ts';
import { listTasks } from '../../proposals/tasks/list.ts';
import { describeTasks } from '../../proposals/tasks/words.ts';
import { savedConversations } from '../agent/saved.ts';
import { recap } from '../agent/recap.ts';
import { describeSettings } from '../config/describe.ts';
import { setTrust } from '../config/trust.ts';
import { parseGuest } from '../guest/known.ts';
import { tryToolCall } from '../model/trial.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Loaded } from '../session/loaded.ts';
import type { Session } from '../session/session.ts';
import type { SessionState } from '../session/state.ts';
import { findJob, listJobs, reportJob } from '../tools/background-jobs.ts';
import { buildCommand, modeCommand } from './mode.ts';
import { modelCommand } from './model.ts';
import { reviewCommand } from './review.ts';
import { rewindCommand } from './rewind.ts';
import { statsCommand } from './stats.ts';

const INPUT_HELP = [
  ['@path', 'Attach a file or a folder'],
  ['read_file PATH REQUEST', 'Ask about a file'],
  ['!command', 'Run a command in the preview, and share its output'],
  ['!!command', 'The same, on your real files'],
];

type SessionControls = SessionState &
  Pick<Session, 'workspace' | 'stats' | 'commands' | 'switchTo' | 'loaded' | 'close'>;

/** The commands that are about a session as a whole. */
export function sessionCommands(session: SessionControls, loaded: Loaded): Command[] {
  const { setup, services, toolkit, runners } = loaded;
  const { config } = setup;
  const { shell } = services;
  const { grants } = services.gate;
  const { workspace } = session;
  return [
    {
      name: 'help',
      takesNoArguments: true,
      description: 'List the commands',
      run: async () =>
        table([
          ...(await session.commands()).map(({ name, description }) => [`/${name}`, description]),
          ...INPUT_HELP,
        ]),
    },
    {
      name: 'quit',
      description: 'End the session; proposals stay pending',
      // An interactive front end takes /quit itself, so this runs only where there is none.
      run: () => 'There is no prompt to leave.',
    },
    {
      name: 'clear',
      takesNoArguments: true,
      description: 'Start a new conversation',
      run: () =>
        session.switchTo().then(() => 'This is a new conversation. Proposals stay pending.'),
    },
    {
      name: 'resume',
      description: 'List saved conversations, or go back to one: /resume ID',
      async run(id, { emit }) {
        if (id) {
          await session.switchTo(id);
          emit({ type: 'info', text: recap(session.conversation), resumed: true });
          return undefined;
        }
        const saved = savedConversations(config.project.state, workspace.spool.task);
        return table(
          saved.map((one) => [
            one.id.slice(0, 8),
            one.updated.slice(0, 16),
            one.title.split('\n')[0] ?? '',
          ]),
          'None is saved.',
        );
      },
    },
    modelCommand(session, loaded),
    modeCommand(session, loaded),
    buildCommand(session, setup),
    reviewCommand(loaded),
    {
      name: 'btw',
      description: 'Ask about the conversation, also in mid-turn, and leave no trace in it',
      givesWay: true,
      run: (question, activity) => runners.askAside(question, activity),
    },
    rewindCommand(session, workspace, toolkit),
    {
      name: 'compress',
      takesNoArguments: true,
      description: 'Replace the older conversation with a summary',
      run: async (_args, activity) =>
        (await (await runners.current()).compress(activity))
          ? undefined
          : 'There is too little to compress.',
    },
    statsCommand(session, session.stats, loaded),
    {
      name: 'doctor',
      takesNoArguments: true,
      description: 'Send the model one tiny request with a tool, to prove that it works',
      async run(_args, { signal }) {
        if (parseGuest(session.model)) return 'None was sent: a guest makes its own requests.';
        return tryToolCall(await services.models.open(session.model, signal), config.settings);
      },
    },
    {
      name: 'proposals',
      takesNoArguments: true,
      description: 'List the pending proposals',
      run: () => table(describePending(workspace), 'None is pending.'),
    },
    {
      name: 'tasks',
      takesNoArguments: true,
      givesWay: true,
      description: "List the project's tasks",
      run: () => table(describeTasks(listTasks(workspace)), 'There is no task.'),
    },
    {
      name: 'tools',
      takesNoArguments: true,
      description: 'List the tools that the model is offered',
      run: () =>
        table(
          toolkit.toolbox
            .offered()
            .map(({ name, description }) => [name, description.split(/(?<=\.)\s|\n/)[0] ?? '']),
        ),
    },
    {
      name: 'settings',
      takesNoArguments: true,
      description: 'Show each setting and its file',
      run: () => describeSettings(config),
    },
    {
      name: 'trust',
      description: "Trust this folder's own settings and commands, or not: /trust no",
      async run(answer) {
        if (!['', 'yes', 'no'].includes(answer))
          throw new Failure('Type /trust, or /trust no.', 'input');
        setTrust(config.project.cwd, answer !== 'no', config.locations);
        await session.close();
        const { trusted } = (await session.loaded()).setup.config;
        const overruled =
          trusted === (answer === 'no')
            ? ', because a flag, a setting or the environment says so'
            : '';
        return `${config.project.cwd} is ${trusted ? '' : 'not '}trusted${overruled}.`;
      },
    },
    {
      name: 'approvals',
      description: 'List what you have always allowed here, or forget it: /approvals clear',
      run(action) {
        if (action === 'clear') grants?.clear();
        else if (action) throw new Failure('Type /approvals, or /approvals clear.', 'input');
        return table(
          (grants?.rules() ?? []).map(({ label }) => [label]),
          'Nothing is always allowed.',
        );
      },
    },
    {
      name: 'jobs',
      description: 'List background jobs; /jobs PID reads one, /jobs stop PID stops it',
      async run(args) {
        if (!args) return listJobs(await shell());
        const [, stop, pid] = /^(stop\s+)?(\d+)$/.exec(args) ?? [];
        if (!pid) throw new Failure('Type /jobs, /jobs PID or /jobs stop PID.', 'input');
        const job = findJob(await shell(), Number(pid));
        if (stop) await job.stop('the user');
        return (await reportJob(job, workspace)).output;
      },
    },
    {
      name: 'forward',
      description: "Reach a confined job's server from your own machine: /forward PORT",
      async run(port) {
        const own = await (await shell()).forwards.open(port);
        return `http://localhost:${own}/ leads to the job's server, until the job ends.`;
      },
    },
  ];
}
