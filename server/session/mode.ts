import { Failure } from '../../base/errors.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import type { ApprovalMode, Settings } from '../config/schema.ts';
import { chooseSandbox } from '../shell/sandbox.ts';
import type { SessionOptions } from './options.ts';

/** The approval mode: the caller's, else that of the highest settings file, else the usual one. */
export function chooseMode(config: Config, options: SessionOptions, warn: Warn): ApprovalMode {
  const { approvalMode: given, usualMode = 'default' } = options;
  const set = config.layers.map(({ settings }) => readMode(settings)).findLast(Boolean);
  const mode = given ?? set ?? usualMode;
  if (given) checkModeAllowed(given, config.settings);
  const ban = findYoloBan(config.settings);
  if (ban && mode === 'confined') {
    if (set) warn(`The confined mode is turned off by ${ban}.`);
    return 'default';
  }
  // A user who has set up a sandbox has chosen its limits, so confinement is not added by default.
  if (!given && !set && chooseSandbox(config)) return 'default';
  return !given && mode === 'auto_edit' && !config.trusted ? 'default' : mode;
}

/** The mode for building a plan, in a session that began in plan mode. */
export function chooseModeAfterPlan(
  config: Config,
  usualMode: SessionOptions['usualMode'],
): ApprovalMode {
  const layers = config.layers.filter(({ settings }) => readMode(settings) !== 'plan');
  return chooseMode({ ...config, layers }, { usualMode }, () => {});
}

/** Throws if a setting forbids the user to choose `mode`. */
export function checkModeAllowed(mode: ApprovalMode, settings: Settings): void {
  const ban = findYoloBan(settings);
  if (!ban || (mode !== 'yolo' && mode !== 'confined')) return;
  const flag = mode === 'yolo' ? '--yolo' : '--approval-mode confined';
  throw new Failure(`${flag} is turned off by ${ban}.`, 'config');
}

function readMode({ geminiEmacs, general }: Settings): ApprovalMode | undefined {
  return geminiEmacs?.approvalMode ?? general?.defaultApprovalMode;
}

/** The setting, if any, that bans the modes in which commands run without approval. */
export function findYoloBan({ security, admin }: Settings): string | undefined {
  if (security?.disableYoloMode) return 'security.disableYoloMode';
  return admin?.secureModeEnabled ? 'admin.secureModeEnabled' : undefined;
}
