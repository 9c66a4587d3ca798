// The programs that are measured side by side. Each gives its relay, and a command for each action.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { env, folder, freePort, startServer } from './processes.js';

export const PK = [process.execPath, path.join(import.meta.dirname, '..', 'dist', 'pk.cjs')];
const PLAIN = [process.execPath, path.join(import.meta.dirname, 'plain.cjs')];

/** Fresh keys, for a relay on a free port. */
export async function makeConfig(extra = '', host = '127.0.0.1') {
  const port = await freePort();
  const home = fs.mkdtempSync(path.join(folder, 'relay-'));
  const file = path.join(home, 'config.toml');
  execFileSync(PK[0], [PK[1], 'init', '-listen', `${host}:${port}`, '-config', file], { env });
  fs.appendFileSync(file, extra);
  return { port, file, home };
}

export function configured(name, program, { flags = [], serverFlags = [], extra, host } = {}) {
  return {
    name,
    async start() {
      const config = await makeConfig(extra, host);
      const relay = await startServer(
        [...program, '-server', '-config', config.file, ...serverFlags],
        config.port,
      );
      return {
        relay,
        config,
        command: (action, ...more) => [...program, `-${action}`, '-config', config.file, ...flags, ...more],
      };
    },
  };
}

export const pk = configured('pk', PK);
export const named = configured('pk, named channel', PK, { flags: ['-channel', 'bench'] });

/** Absent unless PK_EXECUTABLE names it. */
export const executable =
  process.env.PK_EXECUTABLE && configured('pk, single executable', [process.env.PK_EXECUTABLE]);

/** Absent unless PK_EARLIER names the dist/pk.cjs of another build. */
export const earlier = process.env.PK_EARLIER && {
  ...configured('pk, earlier build', [process.execPath, process.env.PK_EARLIER]),
  // Two builds with one code cache would each replace the other's.
  options: { env: { ...env, XDG_CACHE_HOME: path.join(folder, 'earlier') } },
};

/** Absent unless PIKNIK_BIN names it. */
export const piknik = process.env.PIKNIK_BIN && configured('piknik', [process.env.PIKNIK_BIN]);

export const plain = {
  name: 'no crypto',
  async start() {
    const port = await freePort();
    const relay = await startServer([...PLAIN, 'server', port, path.join(folder, `plain-${port}`)], port);
    return { relay, command: (action) => [...PLAIN, action, port] };
  },
};
