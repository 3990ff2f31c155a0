import type * as acp from '@agentclientprotocol/sdk';

/** The settings that a guest reports. Older agents give `modes` and `models`, not `configOptions`. */
export interface SessionSettings {
  configOptions?: acp.SessionConfigOption[] | null;
  modes?: acp.SessionModeState | null;
  models?: { currentModelId: string; availableModels: { modelId: string; name: string }[] } | null;
}

/** A mode, a model or another setting of a guest. */
export interface Option {
  /** Such as `mode`, `model` or `thought_level`. */
  category: string;
  current: string;
  values: { value: string; name: string }[];
  /** The request that sets it. */
  set: (value: string) => [method: string, params: object];
}

export function readOptions({ configOptions, modes, models }: SessionSettings): Option[] {
  const options = (configOptions ?? []).flatMap((option): Option[] =>
    option.type === 'select'
      ? [
          {
            category: option.category ?? option.id,
            current: option.currentValue,
            values: option.options.flatMap((one) => ('group' in one ? one.options : one)),
            set: (value) => ['session/set_config_option', { configId: option.id, value }],
          },
        ]
      : [],
  );
  const lacks = (category: string): boolean => !options.some((one) => one.category === category);
  if (modes && lacks('mode')) {
    options.push({
      category: 'mode',
      current: modes.currentModeId,
      values: modes.availableModes.map(({ id, name }) => ({ value: id, name })),
      set: (modeId) => ['session/set_mode', { modeId }],
    });
  }
  if (models && lacks('model')) {
    options.push({
      category: 'model',
      current: models.currentModelId,
      values: models.availableModels.map(({ modelId, name }) => ({ value: modelId, name })),
      set: (modelId) => ['session/set_model', { modelId }],
    });
  }
  return options;
}
