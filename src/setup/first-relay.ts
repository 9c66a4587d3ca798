// `pk invite` on a machine that has no configuration: new keys, and a relay that keeps running.
import fs from 'node:fs';
import net from 'node:net';
import { isatty } from 'node:tty';
import { DEFAULT_PORT } from '../../io/address.js';
import { describe, PkError } from '../../protocol/errors.js';
import { bind } from '../../server/listeners/tcp.js';
import { initialize } from '../actions/init.js';
import { configPath } from '../config/file.js';
import { configOf, type Invocation } from '../invocation.js';
import { fullPath } from '../paths.js';
import { commandFor } from '../service/command.js';
import { startDetached } from '../service/detached.js';
import { allOrNothing, install } from '../service/install.js';
import { relayService } from '../service/relay.js';
import { targetOf } from '../service/target.js';
import { asPkError } from '../terminal/advice.js';
import { escapeText, shellWord } from '../terminal/escape.js';
import { readLine } from '../terminal/prompt.js';

const KEEP = 20n;
/** Other users of the machine may have relays too. */
const PORT_PAIRS = 10;

const STOP = 'pk service server -uninstall';

interface Running {
  /** For `-json`. */
  facts: { unit?: string; pid?: number; log: string };
  lines: string[];
}

/** False if nobody can be asked, or `-connect` says that the relay is elsewhere. */
export async function agreesToSetUp({ flags, signal }: Invocation): Promise<boolean> {
  if (flags.connect) return false;
  if (flags.yes) return true;
  if (flags.json || !isatty(0) || !isatty(2)) return false;
  const question = 'There are no keys here yet. Make them, and run the relay on this machine? [Y/n] ';
  const answer = await readLine(question, false, signal, { atEnd: 'n' });
  if (/^\s*(?:y(?:es)?)?\s*$/i.test(answer)) return true;
  throw new PkError('aborted', 'nothing was changed', {
    advice:
      'If another machine has keys, run `pk invite` there, and its `pk join` line here. For a relay on a server, see docs/internet-relay.md',
  });
}

/** The first of two free ports in a row: the relay's, and its page's. */
async function freePorts(): Promise<number> {
  for (let port = DEFAULT_PORT; ; port += 2) {
    try {
      for (const each of [port, port + 1])
        (
          await bind(net.createServer(), { host: '', port: each }, '`pk init -listen`', () => undefined)
        ).close();
      return port;
    } catch (error) {
      if (port === DEFAULT_PORT + 2 * (PORT_PAIRS - 1)) throw error;
    }
  }
}

/** Undefined if there is no service manager, or if its pk service is taken: that one serves another file. */
async function asService(invocation: Invocation): Promise<Running | undefined> {
  const { reporter, signal } = invocation;
  const target = targetOf('server', false);
  const supervisor = target.supervisor();
  try {
    supervisor.check?.();
  } catch {
    return undefined;
  }
  const { file, log, when } = supervisor;
  if (fs.lstatSync(file, { throwIfNoEntry: false })) return undefined;
  let warning: string | undefined;
  try {
    const service = relayService(invocation, configOf(invocation), target.isSystem ? undefined : target.unit);
    warning = await allOrNothing((onFailure) => install(supervisor, service, onFailure, signal));
  } catch (error) {
    if (signal.aborted) throw error;
    reporter.warn(`the relay cannot run as a service: ${describe(error)}`, true);
    return undefined;
  }
  if (warning) reporter.warn(warning, true);
  return {
    facts: { unit: file, log },
    lines: [`It runs as a service, and starts ${warning ? 'when you log in' : when}.`, `To stop it: ${STOP}`],
  };
}

async function inBackground(invocation: Invocation, file: string, named: string): Promise<Running> {
  const config = configOf(invocation);
  const service = relayService(invocation, config, () => '');
  const isReady = async (): Promise<boolean> => (await service.isReady?.()) ?? true;
  const command = commandFor('server', {}, config, []);
  const { pid, log, canBeAsked } = await startDetached(command, file, isReady, invocation.signal);
  return {
    facts: { pid, log },
    lines: [
      `It runs in the background. After a reboot, start it with: pk server${named}`,
      `To stop it: ${canBeAsked ? STOP + named : `kill ${pid}`}`,
    ],
  };
}

export async function setUp(inviting: Invocation): Promise<void> {
  const { flags, reporter } = inviting;
  const file = configPath(flags.config);
  const named = flags.config ? ` -config ${shellWord(fullPath(file, '-config'))}` : '';
  const port = await freePorts();
  const listeners = { listen: `0.0.0.0:${port}`, http: `0.0.0.0:${port + 1}` };
  await initialize({ ...inviting, flags: { ...listeners, password: flags.password } }, file, { Keep: KEEP });

  // The invitation's own flags, such as its timeouts, are not the relay's.
  const invocation: Invocation = { ...inviting, flags: { config: file, install: true } };
  let running: Running;
  try {
    running = (await asService(invocation)) ?? (await inBackground(invocation, file, named));
  } catch (cause) {
    if (inviting.signal.aborted) throw cause;
    const { code, message } = asPkError(cause);
    const advice = `The new keys are in ${file}. Run \`pk server${named}\`, and then \`pk invite${named}\` again`;
    throw new PkError(code, message, { cause, advice });
  }
  const lines = [
    `Wrote new keys to ${file}.`,
    `The relay listens on port ${port}, and its page on ${port + 1}.`,
    ...running.lines,
    'To move it to a server later, see docs/moving-the-relay.md.',
  ];
  await reporter.answer(
    [{ event: 'set-up', file, ...listeners, ...running.facts }],
    `${lines.map(escapeText).join('\n')}\n\n`,
  );
}
