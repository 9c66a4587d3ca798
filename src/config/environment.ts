// A relay's two keys from its environment, so that it needs no file, and no content key goes near it.
import fs from 'node:fs';
import { PkError } from '../../protocol/errors.js';
import type { Config } from './config.js';
import { configPath, loadConfig, readSmallFile } from './file.js';
import { decodeKey } from './values.js';

/** Takes the variable out of the environment. A file is read at each call, so that a reload sees a new key. */
function takeKey(name: string): (() => Uint8Array) | undefined {
  const [value, file] = [process.env[name], process.env[`${name}_FILE`]];
  Reflect.deleteProperty(process.env, name);
  if (value && file) throw new PkError('config', `${name} and ${name}_FILE are both set. Keep one`);
  if (!file) return value ? () => decodeKey(value, name) : undefined;
  return () => {
    let bytes: Uint8Array;
    try {
      ({ bytes } = readSmallFile(file));
    } catch {
      // Neither the name nor the error that quotes it is shown: it may be a key in the wrong variable.
      throw new PkError('config', `cannot read the file that ${name}_FILE names. It must hold the key alone`);
    }
    return decodeKey(Buffer.from(bytes).toString(), `${name}_FILE`);
  };
}

/** Stands in for `loadConfig`, if the environment has keys. They beat the file's, and only a named file must exist. */
export function takeRelayKeys(): typeof loadConfig | undefined {
  const [psk, signPk] = [takeKey('PK_PSK'), takeKey('PK_SIGN_PK')];
  if (!psk && !signPk) return undefined;
  if (!psk || !signPk) throw new PkError('config', 'PK_PSK and PK_SIGN_PK go together. Set both, or neither');
  return (file, options): Config => {
    const hasFile = Boolean(file ?? process.env.PK_CONFIG) || fs.existsSync(configPath());
    const publicUrl = process.env.PK_PUBLIC_URL;
    return {
      ...(hasFile && loadConfig(file, options)),
      ...(publicUrl && { publicUrl }),
      psk: psk(),
      signPk: signPk(),
    };
  };
}
