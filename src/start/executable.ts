// The start of a single executable. Node gives it only its own modules, so the rest are required from its assets.
/* eslint-disable @typescript-eslint/no-require-imports */
import path from 'node:path';
import { getRawAsset } from 'node:sea';
import { compileFunction } from 'node:vm';
import { launch } from './launch.js';
import type * as Native from './native-asset.js';

/** The build traces the imports of all three bundles under this one name. */
const COMMAND = 'dist/paste.js';
const loaded = new Map<string, { exports: unknown }>();

const asset = (name: string): Buffer => Buffer.from(getRawAsset(name) as ArrayBuffer);

/** Under a file, where nobody can put anything for a script to find. */
const placeOf = (name: string): string => path.join(process.execPath, name);

function requireFrom(parent: string): (request: string) => unknown {
  let imports: Record<string, string | undefined> | undefined;
  return (request) => {
    if (request === 'node:module') return { createRequire: () => requireFrom(COMMAND) };
    if (request.startsWith('node:')) return require(request) as unknown;
    imports ??= JSON.parse(asset(`${parent}.imports`).toString()) as Record<string, string>;
    const name = imports[request];
    if (name) return load(name);
    if (process.getBuiltinModule(request)) return require(request) as unknown;
    // A package may ask for one that it can do without. Node's own refusal would print a warning.
    throw Object.assign(new Error(`Cannot find module '${request}'`), { code: 'MODULE_NOT_FOUND' });
  };
}

function load(name: string): unknown {
  const known = loaded.get(name);
  if (known) return known.exports;
  if (name.endsWith('.node')) {
    const { loadNative } = require('./native-asset.js') as typeof Native;
    return loadNative(asset(name));
  }
  const source = asset(name).toString();
  const unit = { exports: name.endsWith('.json') ? (JSON.parse(source) as unknown) : {} };
  loaded.set(name, unit);
  if (name.endsWith('.json')) return unit.exports;
  const filename = placeOf(name);
  const scope = {
    exports: unit.exports,
    require: requireFrom(name),
    module: unit,
    __filename: filename,
    __dirname: path.dirname(filename),
  };
  try {
    compileFunction(source, Object.keys(scope), { filename }).apply(unit.exports, Object.values(scope));
  } catch (error) {
    loaded.delete(name);
    throw error;
  }
  return unit.exports;
}

launch((name) => ({
  source: asset(`dist/${name}`),
  filename: placeOf(`dist/${name}`),
  load: requireFrom(COMMAND),
}));
