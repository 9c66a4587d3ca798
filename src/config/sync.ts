import { MiB } from '../../crypto/bytes.js';
import type { Rule, SyncSettings } from '../../desktop/agent/policy.js';
import type { Token } from '../../desktop/api/access.js';
import type { Selection } from '../../desktop/clipboard.js';
import { BACKENDS, type Backend } from '../../desktop/clipboards/detect.js';
import { parseCombination, type Combination } from '../../desktop/keyboard/combination.js';
import { patternOf } from '../arguments/pattern.js';
import { besideConfig } from '../paths.js';
import { parseAllow } from './access.js';
import type { Config, RuleConfig } from './config.js';
import { checking, configError, positive } from './values.js';

const MAX_SYNC_BYTES = 256 * MiB;
const SELECTIONS: Selection[] = ['clipboard', 'primary'];

/** A pattern may spell out a secret, so it is not shown. */
function pattern(source: string | undefined, name: string): RegExp {
  const parsed = patternOf(source ?? '');
  if (parsed) return parsed;
  throw configError(`${name} is not a regular expression. Write it in single quotes, as in '^https://'`);
}

function ruleOf({ match: source, channel, exec, plugin, target }: RuleConfig, index: number): Rule {
  const name = `[[Rule]] number ${index + 1}`;
  const match = pattern(source, `Match in ${name}`);
  if ((plugin === undefined) !== (target === undefined))
    throw configError(`in ${name}, Plugin and Target go together`);
  if ([channel, exec, plugin].filter((way) => way !== undefined).length === 1) {
    if (exec) return { match, exec };
    if (plugin && target) return { match, plugin, target };
    if (channel !== undefined) return { match, channel };
  }
  throw configError(`${name} needs either Channel or Exec, or Plugin and Target`);
}

function selectionsOf(names: string[] = ['clipboard']): Selection[] {
  const selections = SELECTIONS.filter((known) => names.some((name) => name.toLowerCase() === known));
  if (selections.length > 0 && selections.length === names.length) return selections;
  throw configError('Selections is a list of "clipboard", "primary" or both');
}

function hotkeyOf(text = ''): Combination | undefined {
  const combination = parseCombination(text);
  if (combination || text === '') return combination;
  throw configError(
    'Hotkey is ctrl, alt or super, perhaps with shift, and then a letter, a digit, space, insert or f1 to f12, as in "ctrl+alt+v". It cannot be ctrl+v or ctrl+shift+v, with which pk pastes',
  );
}

const appNames = (names: string[] = []): string[] =>
  names.map((name) => name.toLowerCase().replace(/\.exe$/, ''));

export function apiTokens(config: Config): Token[] {
  const { tokens = [] } = config;
  return checking(config, () =>
    tokens.map(({ secret, allow: given, channels }, index) => {
      const [name, allow] = [`[[Token]] number ${index + 1}`, parseAllow(given)];
      if (!secret || secret !== secret.trim())
        throw configError(`${name} needs a Secret, with no space at either end`);
      if (tokens.findIndex((other) => other.secret === secret) < index)
        throw configError(`${name} has the Secret of another`);
      if (!allow) throw configError(`Allow in ${name} must be "read", "write" or "read-write"`);
      return { secret, allow, channels };
    }),
  );
}

export function syncSettings(config: Config): SyncSettings {
  const { sync = {}, rules = [] } = config;
  return checking(config, () => {
    const { copyCommand, pasteCommand } = sync;
    const named = sync.backend?.toLowerCase() || 'auto';
    const backend = named === 'auto' && (copyCommand || pasteCommand) ? 'command' : named;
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
      files: sync.files ?? false,
      html: sync.html ?? true,
      notify: sync.notify ?? false,
      tray: sync.tray ?? false,
      hotkey: hotkeyOf(sync.hotkey),
      selections: selectionsOf(sync.selections),
      ignoreApps: appNames(sync.ignoreApps),
      onlyApps: appNames(sync.onlyApps),
      folders: (sync.folders ?? []).map((folder) => besideConfig(config.file, folder, 'Folders')),
      copyCommand,
      pasteCommand,
    };
  });
}
