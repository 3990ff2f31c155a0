import { dirname, join } from 'node:path';
import * as z from 'zod';
import { tryStat } from '../../base/disk.ts';
import { Failure, tryTo } from '../../base/errors.ts';
import { type Config, isProtected } from '../config/config.ts';
import { describeIssue, findFiles, isFile, type Warn } from '../config/files.ts';
import { resolveUserPath } from '../config/locations.ts';
import { APPROVAL_MODES } from '../config/schema.ts';
import { readToml } from '../config/toml.ts';
import { compilePattern, type PolicyRule, type Rule, TIER } from './rules.ts';

const names = z.union([z.string(), z.array(z.string())], 'expected a name or a list of names');
const pattern = z
  .string()
  .refine((text) => tryTo(() => compilePattern(text)), 'not a valid regular expression');

const ruleSchema = z.lazy(() => {
  const optionalFields = z
    .object({
      mcpName: z.string(),
      argsPattern: pattern,
      commandPrefix: names,
      commandRegex: pattern,
      modes: z.array(
        z.preprocess((mode) => (mode === 'autoEdit' ? 'auto_edit' : mode), z.enum(APPROVAL_MODES)),
      ),
      interactive: z.boolean(),
      subagent: z.string(),
      toolAnnotations: z.record(z.string(), z.unknown()),
      denyMessage: z.string(),
      deny_message: z.string(),
      allowRedirection: z.boolean(),
      allow_redirection: z.boolean(),
      allowCommandSubstitution: z.boolean(),
      name: z.string(),
      description: z.string(),
    })
    .partial();

  // Strict, because a misspelt condition would leave a rule that allows everything.
  return z
    .strictObject({
      ...optionalFields.shape,
      toolName: names,
      decision: z.enum(['allow', 'deny', 'ask_user']),
      priority: z.int().min(0).max(999),
    })
    .refine(
      (one) => !(one.commandPrefix && one.commandRegex),
      'give commandPrefix or commandRegex, not both',
    )
    .transform((one) => ({
      denyMessage: one.deny_message,
      allowRedirection: one.allow_redirection,
      ...one,
    }));
});

const fileSchema = z.strictObject({
  rule: z.array(ruleSchema).default([]),
  safety_checker: z.unknown().optional(),
});

/** A priority is below 1000, so it orders rules only within their tier. */
function ranked(rule: PolicyRule, tier: number, source: string): Rule {
  return { ...rule, rank: tier + (rule.priority ?? 0) / 1000, source };
}

/** The rules of a policy file, or of a folder of them. A broken file throws, since it may deny. */
export function readPolicies(path: string, tier: number, warn: Warn): Rule[] {
  return (isFile(path) ? [path] : findFiles(path, '.toml')).flatMap((file) => {
    if (tier === TIER.admin && !(isProtected(dirname(file), warn) && isProtected(file, warn)))
      return [];
    const { rule: rules, safety_checker: checkers } = readToml(file, fileSchema);
    const ruled = rules.map((rule) => ranked(rule, tier, file));
    if (!Array.isArray(checkers)) return ruled;
    warn(
      `${file}: safety checkers are not supported, so the tools that they check are asked about.`,
    );
    const checked = (checkers as { toolName?: string }[]).map(({ toolName = '*' }) => toolName);
    return [
      ...ruled,
      ...checked.map((toolName) => ranked({ toolName, decision: 'ask_user' }, tier, file)),
    ];
  });
}

/** Rules that are given through the SDK, which are checked as strictly as a file's. */
export function checkedRules(given: PolicyRule[]): Rule[] {
  const { data, error } = fileSchema.safeParse({
    rule: given.map((rule) => ({ priority: 0, ...rule })),
  });
  if (error)
    throw new Failure(`policies: ${error.issues.map(describeIssue).join('; ')}.`, 'config');
  return data.rule.map((rule) => ranked(rule, TIER.user, 'a policy'));
}

/** The user's and the administrator's policy files. */
export function loadPolicies({ settings, locations, project }: Config, warn: Warn): Rule[] {
  const named = (paths: string[] | undefined, tier: number): Rule[] =>
    (paths ?? []).flatMap((written) => {
      const path = resolveUserPath(written, project.cwd, locations.home);
      if (!tryStat(path))
        throw new Failure(`${path}: there is no such policy file or folder.`, 'config');
      return readPolicies(path, tier, warn);
    });
  const system = join(dirname(locations.systemSettings), 'policies');
  return [
    ...(settings.policyPaths?.length
      ? named(settings.policyPaths, TIER.user)
      : readPolicies(join(locations.user, 'policies'), TIER.user, warn)),
    ...(findFiles(system, '.toml').length > 0
      ? readPolicies(system, TIER.admin, warn)
      : named(settings.adminPolicyPaths, TIER.admin)),
  ];
}
