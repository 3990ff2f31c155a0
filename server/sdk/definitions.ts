import type * as z from 'zod';
import type {
  CustomExtension,
  CustomSubagent,
  CustomTool,
  SessionContext,
  SkillFolder,
} from './types.ts';

/** A tool. What `action` gives goes to the model, as JSON unless it is text; so does what it throws. */
export function tool<Schema extends z.ZodObject>(
  definition: { name: string; description: string; inputSchema: Schema },
  action: (input: z.output<Schema>, context: SessionContext) => unknown,
): CustomTool {
  if (!/^[a-z_][\w.:-]{0,62}$/i.test(definition.name))
    throw new TypeError(`"${definition.name}" is not a name that Gemini accepts for a tool.`);
  return { ...definition, action };
}

/** A skill's folder, or a folder of them. A relative path starts at the agent's `cwd`. */
export function skillDir(path: string): SkillFolder {
  return { path };
}

export function subagent(definition: CustomSubagent): CustomSubagent {
  return definition;
}

export function extension(definition: CustomExtension): CustomExtension {
  return definition;
}
