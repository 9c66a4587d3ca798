// Invitations on NATS: a document reserves the number, and a joiner on any relay reaches the inviter's by calls between relays.
import { NO_BYTES } from '../../crypto/bytes.js';
import {
  checkInvitations,
  drawNumber,
  meetingEnds,
  otherEndLeft,
  type Invitations,
  type Meeting,
} from '../pairing/invitations.js';
import type { Cluster } from './cluster.js';
import { freshId } from './leases.js';
import type { Mailbox } from './rpc.js';

const PREFIX = 'invitation.';

interface InvitationDocument extends Mailbox {
  group?: string;
  /** Set by the one join that gets it. */
  guest?: string;
}

export class NatsInvitations implements Invitations {
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    cluster.sweepers.add(async () => {
      for (const [key, { box }] of cluster.documents.entries<InvitationDocument>(PREFIX))
        if (cluster.leases.isAbandoned(box)) await this.#remove(key, box);
    });
  }

  async open(group: string): Promise<Meeting & { number: number }> {
    const { documents, leases, rpc } = this.#cluster;
    const open = [...documents.entries<InvitationDocument>(PREFIX)].map(([, invitation]) => invitation);
    checkInvitations(open, group);
    const box = freshId();
    const reserve = (number: number): Promise<boolean> =>
      documents.update<InvitationDocument, boolean>(PREFIX + String(number), (found) =>
        found ? { result: found.box === box } : { value: { relay: rpc.relay, box, group }, result: true },
      );
    let number = drawNumber(open.length);
    while (!(await reserve(number))) number = drawNumber(open.length);

    const [inviter, guest] = meetingEnds();
    const cleanUps = [
      leases.hold(box),
      rpc.open(box, async (verb, payload) => {
        if (verb === 'receive') return guest.receive();
        if (verb === 'send') await guest.send(payload);
        else guest.close();
        return NO_BYTES;
      }),
    ];
    const close = (): void => {
      inviter.close();
      for (const cleanUp of cleanUps) cleanUp();
      this.#remove(PREFIX + String(number), box).catch(() => undefined);
    };
    return { ...inviter, number, close };
  }

  async join(number: number): Promise<Meeting | undefined> {
    const { documents, rpc } = this.#cluster;
    const guest = freshId();
    const mailbox = await documents.update<InvitationDocument, Mailbox | undefined>(
      PREFIX + String(number),
      (found) =>
        found && !found.guest
          ? { value: { ...found, guest }, result: found }
          : { result: found?.guest === guest ? found : undefined },
    );
    if (!mailbox) return undefined;
    const call = async (verb: string, payload?: Uint8Array): Promise<Uint8Array> =>
      (await rpc.call(mailbox, verb, payload)) ?? Promise.reject(otherEndLeft());
    return {
      send: (message) => call('send', message).then(() => undefined),
      receive: () => call('receive'),
      close: () => void rpc.call(mailbox, 'close'),
    };
  }

  #remove(key: string, box: string): Promise<void> {
    return this.#cluster.documents.update<InvitationDocument, undefined>(key, (found) =>
      found?.box === box ? { value: undefined, result: undefined } : { result: undefined },
    );
  }
}
