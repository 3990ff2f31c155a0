import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { describeIssue } from '../config/files.ts';
import type { Media } from '../model/messages.ts';
import { describeUsage } from './arguments.ts';
import type { Activity, Arguments, ToolKind } from './events.ts';

export interface ToolResult {
  output: string;
  media?: Media[];
  /** A few words for the user. */
  note?: string;
  /** Whether a command seems to have failed because it was confined. */
  hitConfinement?: boolean;
}

export interface CallContext extends Activity {
  id: string;
  /** Set if the user has made the call, and not the model. */
  isUsers?: boolean;
}

export interface Tool {
  name: string;
  description: string;
  kind: ToolKind;
  /** A JSON schema. */
  parameters: object;
  mcp?: { server: string; tool: string; annotations?: Arguments };
  /** Checks the arguments, and gives them in their standard spelling. */
  parse: (args: Arguments) => Arguments;
  /** The arguments that `parse` drops, since the tool has no such parameter. */
  listUnknown?: (args: Arguments) => string[];
  /** What a call is about, in a few words. */
  summarize: (args: Arguments) => string;
  run: (args: Arguments, context: CallContext) => Promise<ToolResult>;
}

export interface ToolDefinition<Schema extends z.ZodObject> extends Pick<
  Tool,
  'name' | 'description' | 'kind'
> {
  schema: Schema;
  /** Today's name for each parameter that Gemini CLI once called otherwise. */
  oldNames?: Record<string, string>;
  /** Translates other forms of the parameters, such as those that Gemini CLI once had. */
  modernize?: (args: Arguments) => Arguments;
  summarize: (args: z.output<Schema>) => string;
  run: (args: z.output<Schema>, context: CallContext) => ToolResult | Promise<ToolResult>;
}

type Bound = [keyword: string, value: number];

// These bounds are checked, but not declared: they would cost tokens in every request.
const SAFE_INTEGER: Bound[] = [
  ['minimum', Number.MIN_SAFE_INTEGER],
  ['maximum', Number.MAX_SAFE_INTEGER],
];
const OBVIOUS_BOUNDS: Bound[] = [...SAFE_INTEGER, ['minimum', 0], ['minLength', 1]];

/** Makes a tool whose one schema gives its validation, its types and its declaration. */
export function defineTool<Schema extends z.ZodObject>(definition: ToolDefinition<Schema>): Tool {
  const { name, description, kind, schema, oldNames = {}, modernize = (args) => args } = definition;
  const renames = new Map(Object.entries(oldNames));
  // Models often send null for a parameter that they mean to leave out.
  const normalize = (args: Arguments): Arguments =>
    Object.fromEntries(
      Object.entries(modernize(args))
        .filter(
          ([key, value]) =>
            value !== null ||
            z.safeParse((schema.shape as z.ZodRawShape)[key] ?? z.never(), null).success,
        )
        .map(([key, value]) => [renames.get(key) ?? key, value] as const),
    );
  const parameters = declareParameters(schema, kind === 'custom' ? SAFE_INTEGER : OBVIOUS_BOUNDS);
  return {
    name,
    description,
    kind,
    parameters,
    parse(args) {
      const { data, error } = schema.safeParse(normalize(args));
      if (!error) return data;
      // A program's own schema may be recursive, or very large.
      const usage = kind === 'custom' ? '' : ` ${describeUsage({ name, parameters })}`;
      throw new Failure(
        `Invalid arguments: ${error.issues.map(describeIssue).join('; ')}.${usage}`,
      );
    },
    listUnknown: (args) =>
      Object.keys(normalize(args)).filter(
        (key) => kind !== 'custom' && !Object.hasOwn(schema.shape, key),
      ),
    summarize: (args) => definition.summarize(args as z.output<Schema>),
    run: async (args, context) => definition.run(args as z.output<Schema>, context),
  };
}

function declareParameters(schema: z.ZodObject, omitted: Bound[]): object {
  const { $schema: _dialect, ...declaration } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override({ jsonSchema }) {
      for (const [key, value] of omitted) if (jsonSchema[key] === value) delete jsonSchema[key];
    },
  });
  return declaration;
}

/** A summary for a tool that is not built in. */
export function summarizeArguments(args: Arguments): string {
  return Object.keys(args).length > 0 ? JSON.stringify(args) : '';
}

/** `text`, with its middle left out if it is longer than `limit`. */
export function headAndTail(text: string, limit: number): string {
  if (text.length <= limit) return text;
  const head = Math.floor(limit / 4);
  const gap = `\n[… ${text.length - limit} characters left out …]\n`;
  return (text.slice(0, head) + gap + text.slice(head - limit)).toWellFormed();
}
