import * as z from 'zod';

export const APPROVAL_MODES = ['default', 'auto_edit', 'plan', 'yolo', 'confined'] as const;
export type ApprovalMode = (typeof APPROVAL_MODES)[number];

export const THINKING_LEVELS = ['off', 'low', 'medium', 'high', 'xhigh'] as const;
export type ThinkingLevel = (typeof THINKING_LEVELS)[number];

const PROTOCOLS = ['ollama', 'anthropic', 'openai', 'openrouter', 'responses'] as const;
export type Protocol = (typeof PROTOCOLS)[number];

const text = z.string();
const flag = z.boolean();
const count = z.number();
const names = z.array(text);
const table = z.record(text, text);

type Optional<Shape extends z.ZodRawShape> = {
  -readonly [Key in keyof Shape]: z.ZodOptional<Shape[Key]>;
};

/** An object whose keys are all optional. Unknown keys pass, and are left out. */
function partial<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Optional<Shape>> {
  return z.object(shape).partial();
}

/** The same, built only if a file has it. Most have few, and building all would slow the start. */
function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodLazy<z.ZodObject<Optional<Shape>>> {
  return z.lazy(() => partial(shape));
}

/** One of `words`, in any letter case. */
function anyCase<const Word extends string>(words: readonly Word[]): z.ZodType<Word> {
  return z.preprocess(
    (word) => (typeof word === 'string' ? word.toLowerCase() : word),
    z.enum(words),
  );
}

export const mcpServerSchema = section({
  command: text,
  args: names,
  env: table,
  cwd: text,
  url: text,
  httpUrl: text,
  type: z.preprocess(
    (type) => (type === 'streamable-http' ? 'http' : type),
    z.enum(['stdio', 'http', 'sse']),
  ),
  headers: table,
  timeout: count.positive(),
  trust: flag,
  description: text,
  includeTools: names,
  excludeTools: names,
  useInstructions: flag,
  authProviderType: z.enum([
    'dynamic_discovery',
    'google_credentials',
    'service_account_impersonation',
  ]),
  targetAudience: text,
  targetServiceAccount: text,
  oauth: section({
    enabled: flag,
    clientId: text,
    clientSecret: text,
    clientMetadataUrl: text,
    authorizationUrl: text,
    tokenUrl: text,
    registrationUrl: text,
    issuer: text,
    scopes: names,
    audiences: names,
    redirectUri: text,
    tokenParamName: text,
  }),
});
export type McpServerSettings = z.infer<typeof mcpServerSchema>;

export const hookGroupsSchema = z.array(
  z.object({
    matcher: text.optional(),
    sequential: flag.optional(),
    hooks: z.array(
      partial({
        type: z.literal('command'),
        name: text,
        description: text,
        timeout: count.min(0),
        env: table,
      }).extend({ command: text }),
    ),
  }),
);
export type HookGroups = z.infer<typeof hookGroupsSchema>;

const servers = z.record(text, mcpServerSchema);
const toggle = section({ enabled: flag, disabled: names });

const hosts = z.array(
  text.regex(
    /^(\*|(\*\.)?[\p{L}\p{N}_-]+(\.[\p{L}\p{N}_-]+)*\.?|\[[\da-f:.]+\])(:[1-9]\d{0,4})?$/iu,
    'expected a host, such as "*.example.com" or "localhost:5432"',
  ),
);

const rate = z.number().nonnegative();
/** In US dollars for a million tokens. Reading and writing the cache cost `input` unless given. */
const priceSchema = partial({ cached: rate, cacheWrite: rate }).extend({
  input: rate,
  output: rate,
});
export type Price = z.infer<typeof priceSchema>;

const endpoint = partial({ keyVariable: text, headers: table }).extend({
  protocol: z.enum(PROTOCOLS),
  url: text,
});
export type EndpointSettings = z.infer<typeof endpoint>;

const fileFiltering = section({
  respectGitIgnore: flag,
  respectGeminiIgnore: flag,
  customIgnoreFilePaths: names,
});
export type FileFiltering = z.infer<typeof fileFiltering>;

const redaction = section({ enabled: flag, allowed: names, blocked: names });
export type Redaction = z.infer<typeof redaction>;

export const settingsSchema = section({
  geminiEmacs: section({
    approvalMode: z.enum(['default', 'auto_edit', 'plan', 'confined']),
    check: text,
    testFiles: names,
    maxTasks: z.int().min(1),
    confinement: section({ hidden: names, readable: names, hosts }),
    model: text,
    thinking: anyCase(THINKING_LEVELS),
    models: z.record(text, section({ contextTokens: z.int().min(4096), price: priceSchema })),
    endpoints: z.record(text.regex(/^(?!gemini$|guest$)[\w.-]+$/), endpoint),
    allowedEndpoints: names,
    guests: z.record(
      text,
      section({ command: text, args: names, env: table, confined: flag, hosts, login: names }),
    ),
    allowedGuests: names,
  }),
  model: section({
    name: text,
    maxSessionTurns: count,
    compressionThreshold: count.positive().max(1),
    requestTimeoutMs: count.positive(),
    disableLoopDetection: flag,
  }),
  general: section({
    defaultApprovalMode: z.enum(['default', 'auto_edit', 'plan']),
    maxAttempts: count.min(1),
  }),
  context: section({
    fileName: z.union([text, names]),
    importFormat: z.enum(['tree', 'flat']),
    includeDirectories: names,
    loadMemoryFromIncludeDirectories: flag,
    memoryBoundaryMarkers: names,
    fileFiltering,
  }),
  tools: section({
    core: names,
    allowed: names,
    exclude: names,
    confirmationRequired: names,
    sandbox: z.union([
      flag,
      text,
      section({
        enabled: flag,
        command: text,
        image: text,
        allowedPaths: names,
        networkAccess: flag,
      }),
    ]),
    sandboxAllowedPaths: names,
    sandboxNetworkAccess: flag,
    truncateToolOutputThreshold: count,
    shell: section({
      enableInteractiveShell: flag,
      showColor: flag,
      pager: text,
      inactivityTimeout: count,
    }),
  }),
  mcp: section({ allowed: names, excluded: names, serverCommand: text }),
  mcpServers: servers,
  security: section({
    auth: section({ selectedType: text, enforcedType: text }),
    folderTrust: section({ enabled: flag }),
    disableYoloMode: flag,
    disableAlwaysAllow: flag,
    toolSandboxing: flag,
    blockGitExtensions: flag,
    allowedExtensions: names,
    environmentVariableRedaction: redaction,
  }),
  admin: section({
    secureModeEnabled: flag,
    extensions: section({ enabled: flag }),
    skills: section({ enabled: flag }),
    mcp: section({
      enabled: flag,
      config: z.record(
        text,
        z.lazy(() => mcpServerSchema.unwrap().required({ url: true, type: true })),
      ),
      requiredConfig: servers,
    }),
  }),
  hooks: z.record(text, hookGroupsSchema),
  hooksConfig: toggle,
  skills: toggle,
  extensions: section({ disabled: names }),
  agents: section({
    overrides: z.record(
      text,
      section({
        enabled: flag,
        modelConfig: section({ model: text }),
        runConfig: section({ maxTurns: count.positive(), maxTimeMinutes: count.positive() }),
      }),
    ),
  }),
  experimental: section({ enableAgents: flag }),
  policyPaths: names,
  adminPolicyPaths: names,
  advanced: section({ excludedEnvVars: names, ignoreLocalEnv: flag }),
  telemetry: section({
    enabled: flag,
    target: z.enum(['local', 'gcp']),
    otlpEndpoint: text,
    otlpProtocol: z.enum(['grpc', 'http']),
    otlpHeaders: table,
    outfile: text,
    logPrompts: flag,
  }),
});
export type Settings = z.infer<typeof settingsSchema>;
