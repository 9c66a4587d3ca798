// What a puller offers, and the ports that it chooses before it needs them.
import { readUint, toHex } from '../../crypto/bytes.js';
import { KEY_SIZE } from '../../crypto/primitives.js';
import { systemCode } from '../../protocol/errors.js';
import { TOKEN_SIZE } from '../../protocol/extended/messages.js';
import type { ResumingCard } from '../../protocol/sealing/direct.js';
import type { RelayConnection } from '../connection/connection.js';
import type { Context } from '../context.js';
import type { Lan, Platform } from '../platform.js';

const FIRST_PRIVATE_PORT = 49152;

const privatePort = (platform: Platform): number =>
  FIRST_PRIVATE_PORT + (readUint(platform.random(2)) % (65536 - FIRST_PRIVATE_PORT));

/** A puller may wait for hours, and listens only once a stream has come. So it names a port that is likely to be free then. */
export function makeCard(
  context: Context,
  { transport }: RelayConnection,
  lan: Lan | undefined,
): ResumingCard {
  return {
    ...(lan && { port: privatePort(context), hosts: lan.hosts(transport.ends?.()?.local.host) }),
    token: toHex(context.random(TOKEN_SIZE)),
    secret: context.random(KEY_SIZE),
  };
}

/**
 * Connects to the relay from a port that it names. Only such a port can be used for a second connection, which a NAT
 * then gives the outside address that the relay has seen. A port that is taken or reserved is passed over.
 */
export function withNamedPorts<Given extends Context>(context: Given): Given {
  const connect = (signal: AbortSignal, triesLeft: number): ReturnType<Platform['connect']> =>
    context.connect(signal, triesLeft > 0 ? privatePort(context) : undefined).catch((error: unknown) => {
      const causes: unknown[] = error instanceof AggregateError ? error.errors : [error];
      const isPort = causes.some((each) =>
        /^E(?:ADDRINUSE|ADDRNOTAVAIL|ACCES)$/.test(systemCode(each) ?? ''),
      );
      if (triesLeft > 0 && isPort) return connect(signal, triesLeft - 1);
      throw error;
    });
  return { ...context, connect: (signal) => connect(signal, 3) };
}
