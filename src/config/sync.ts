import { MiB } from '../../crypto/bytes.js';
import { BACKENDS, type Backend } from '../../desktop/detect.js';
import type { Rule, SyncSettings } from '../../desktop/policy.js';
import { patternOf } from '../pattern.js';
import type { Config, RuleConfig } from './config.js';
import { checking, configError, positive } from './values.js';

const MAX_SYNC_BYTES = 256 * MiB;

/** A pattern may spell out a secret, so it is not shown. */
function pattern(source: string | undefined, name: string): RegExp {
  const parsed = patternOf(source ?? '');
  if (parsed) return parsed;
  throw configError(`${name} is not a regular expression. Write it in single quotes, as in '^https://'`);
}

function ruleOf({ match: source, channel, exec }: RuleConfig, index: number): Rule {
  const match = pattern(source, `Match in [[Rule]] number ${index + 1}`);
  if (exec && channel === undefined) return { match, exec };
  if (channel !== undefined && exec === undefined) return { match, channel };
  throw configError(`[[Rule]] number ${index + 1} needs either Channel or Exec`);
}

export function syncSettings(config: Config): SyncSettings {
  const { sync = {}, rules = [] } = config;
  return checking(config, () => {
    const backend = sync.backend?.toLowerCase() || 'auto';
    if (backend !== 'auto' && !Object.hasOwn(BACKENDS, backend))
      throw configError(`Backend must be one of auto, ${Object.keys(BACKENDS).join(', ')}`);
    const direction = sync.direction?.toLowerCase() || 'both';
    if (!['both', 'send', 'receive'].includes(direction))
      throw configError('Direction must be "both", "send" or "receive"');
    const maxBytes = positive(sync.maxBytes, 'MaxBytes', 16 * MiB);
    if (maxBytes > MAX_SYNC_BYTES)
      throw configError(`MaxBytes is ${MAX_SYNC_BYTES} at most, since a clipboard is held in memory`);
    return {
      backend: backend === 'auto' ? undefined : (backend as Backend),
      maxBytes,
      sends: direction !== 'receive',
      receives: direction !== 'send',
      ignore: (sync.ignore ?? []).map((source, index) => pattern(source, `Ignore number ${index + 1}`)),
      rules: rules.map(ruleOf),
    };
  });
}
