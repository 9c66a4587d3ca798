import { parseEndpoint } from '../../client/node/endpoint.js';
import { DEFAULT_PORT } from '../../io/address.js';
import { PkError } from '../../protocol/errors.js';
import { configPath } from '../config/file.js';
import type { Invocation } from '../invocation.js';
import { joinGroup, type Joined, type JoinOptions } from '../setup/join.js';
import { joinNearby } from '../setup/join-nearby.js';
import { isCode } from '../setup/nearby.js';
import { escapeText } from '../terminal/escape.js';
import { readLine } from '../terminal/prompt.js';
import { run as joinByRecovery } from './join-recovery.js';

const SOURCE = 'the address given to join';

/** What follows the # of an invitation's link. */
const codeIn = (link: string): string | undefined => /#(.+)/s.exec(link)?.[1];

function standing({ name, fingerprint, wasDevice }: Joined): string {
  if (name === undefined)
    return 'Nobody was enrolled: this machine has the shared keys only, so `pk devices` does not show it.';
  return `This machine is ${wasDevice ? 'still ' : ''}the device ${name}, with the fingerprint ${fingerprint}.`;
}

function sentences(joined: Joined): string[] {
  const { device, file, hadKeys, wasDevice, connect, setAside, deviceSetAside, earlier } = joined;
  return [
    `Joined ${device}. The keys ${hadKeys ? 'were' : 'are'} in ${file}${hadKeys ? ' already' : ''}, and they work.`,
    connect && `Its Connect is now ${connect}.`,
    setAside && `The earlier file is now ${setAside}.`,
    deviceSetAside && `The earlier device's file is now ${deviceSetAside}.`,
    standing(joined),
    wasDevice && !connect && 'If it is a copy of another machine, join again with -force and a new -name.',
    earlier &&
      `The device ${earlier.name} is still in the group. If no other machine is that device, run \`pk revoke ${earlier.fingerprint}\` on a full device.`,
    'Try `pk copy` on one machine and `pk paste` on the other.',
  ].filter((line) => typeof line === 'string');
}

export async function run(invocation: Invocation): Promise<void> {
  if (invocation.flags.recovery) return joinByRecovery(invocation);
  if (invocation.flags.trust !== undefined) throw new PkError('usage', '-trust goes with -recovery here');
  const {
    operands: [place = '', ...words],
    flags,
    reporter,
    signal,
  } = invocation;
  const isNearby = place === '' || isCode([place, ...words].join(' '));
  const address = isNearby ? undefined : parseEndpoint(place, SOURCE, { port: DEFAULT_PORT }).text;
  reporter.sources = { connect: SOURCE };
  const askCode = async (): Promise<string> => {
    const typed = words.join(' ') || codeIn(place) || (await readLine('Code: ', false, signal));
    return codeIn(typed) ?? typed;
  };
  const { name, force, timeout } = flags;
  const options: JoinOptions = {
    file: configPath(flags.config),
    name,
    force,
    timeout,
    signal,
    onWarning: ({ message }) => reporter.warn(message, true),
  };
  const joined = await (address
    ? joinGroup(address, askCode, options)
    : joinNearby(place ? [place, ...words].join(' ') : await askCode(), { ...options, signal }));
  await reporter.answer(
    [{ event: 'joined', ...joined }],
    sentences(joined)
      .map((line) => `${escapeText(line)}\n`)
      .join(''),
  );
}
