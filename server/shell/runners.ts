// The programs that are known to test, build or lint a project, and what they say when they cannot.
import { basename } from 'node:path';

/** A pattern for any one of `names`, which are patterns with spaces between them. */
export const oneOf = (names: string): RegExp => new RegExp(`^(${names.replaceAll(' ', '|')})$`);

/** Programs that check, whatever they are given. */
const CHECKERS = oneOf(
  'pytest py\\.test unittest doctest nose2 tox nox mypy pyright flake8 pylint pyflakes ' +
    'jest vitest mocha ava tap tsc vue-tsc eslint oxlint stylelint xo standard ' +
    'rspec rubocop phpunit pest phpstan psalm ctest bats prove shellcheck golangci-lint staticcheck',
);
/** Programs that check when their task is one of `TASKS`. */
const TASK_RUNNERS = oneOf(
  'npm pnpm yarn bun deno composer cargo go dotnet mix swift zig stack cabal dune bazel(isk)? buck2 ' +
    'flutter dart mvnw? gradlew? ant sbt lein meson rails rebar3 hatch pdm poe ruff biome playwright ' +
    'turbo nx vite next eask eldev manage\\.py',
);
/** The same, but they also check when they are given no task. */
const BUILDERS = oneOf('g?make ninja just task rake');
const TASKS =
  /(^|[-:_./])(tests?|nextest|unit|integration|e2e|specs?|(type)?checks?|types|lint|vet|clippy|analyze|verify|validate|ci|coverage|build|compile|assemble|package|all)($|[-:_])/i;
/** With one of these, a runner lists or changes things and checks nothing. */
const NOT_CHECKING = /^--(collect-only|co|list|listTests|dry-run|just-print|init|fix|write)$/;

/** Whether a command is a known runner of tests, a build or a linter. */
export function isKnownCheck(program: string, args: string[]): boolean {
  if (args.some((arg) => NOT_CHECKING.test(arg))) return false;
  if (CHECKERS.test(program)) return true;
  if (program === 'node') return args.includes('--test');
  if (program === 'cmake') return args[0] === '--build';
  if (program === 'emacs')
    return args.some((arg) => /ert-run-tests-batch|buttercup-run|batch-byte-compile/.test(arg));
  const isBuilder = BUILDERS.test(program);
  if (!isBuilder && !TASK_RUNNERS.test(program)) return false;
  const own = args.slice(0, args.includes('--') ? args.indexOf('--') : undefined);
  if (isBuilder && own.includes('-n')) return false;
  const tasks = own.filter(
    (arg, i) =>
      !/^[-+]|=|^\d+$/.test(arg) &&
      !/^(-[Cfw]|--(prefix|filter|workspace|cwd|dir))$/.test(own[i - 1] ?? ''),
  );
  if (isBuilder || /^(mvn|gradle|sbt|ant)/.test(program))
    return tasks.length === 0 ? isBuilder : tasks.some((task) => TASKS.test(task));
  // After `run`, only JavaScript's tools name a script. The others name a program to start.
  const hasScripts = /^(npm|pnpm|yarn|bun|deno|composer|hatch|pdm|turbo|nx)$/.test(program);
  const task =
    (hasScripts && /^(run|run-script|task)$/.test(tasks[0] ?? '') ? tasks[1] : tasks[0]) ?? '';
  return TASKS.test(task) || (hasScripts && (task === 't' || CHECKERS.test(task)));
}

/** How shells and runners say that there is no such program, script or task. Each names it. */
const NO_SUCH = [
  /([^\s:]+): (?:command not found|not found|No such file|Permission denied)/g,
  /(?:Missing script:|Script not found|Command|Task|no such (?:sub)?command:) ["'`]?([^\s"'`]+)(?:["'`]? not found|["'`]?$)/gm,
  /No rule to make target [`'](.+)'\.  Stop|unknown target '(.+?)'|No module named ([\w.]+)$/gm,
  /(?:can't open file|Cannot find module|Could not find) '(.+?)'/g,
];
/** How they say that the folder has no project of their kind. */
const NO_PROJECT =
  /No targets specified and no makefile found|Could not read package\.json|could not find `Cargo\.toml`|go\.mod file not found|does not contain main module/;

/** Whether `output` shows that the command `name` did not even start, as when it was guessed. */
export function couldNotStart(name: string, output: string): boolean {
  const words = new Set(name.split(' ').map((word) => basename(word)));
  const missing = NO_SUCH.flatMap((pattern) => [...output.matchAll(pattern)]).map(
    (match) => match.slice(1).find(Boolean) ?? '',
  );
  return NO_PROJECT.test(output) || missing.some((word) => words.has(basename(word)));
}
