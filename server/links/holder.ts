// The relay's side of a link's holder, who has no Psk and can reach that one link.
import { fromHex, toHex, u8 } from '../../crypto/bytes.js';
import { equal, randomBytes } from '../../crypto/primitives.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { LINK_ID_SIZE, refusalOf, type Message } from '../../protocol/extended/messages.js';
import { sealNotice } from '../../protocol/extended/notice.js';
import { EXTENDED_OPCODE, EXTENDED_VERSION, Session } from '../../protocol/extended/session.js';
import {
  channelOfLink,
  endedAs,
  LINK_VERSION,
  LinkAnswer,
  PROOF_SIZE,
  proofOf,
} from '../../protocol/links/wire.js';
import {
  CHALLENGE_SIZE,
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
} from '../../protocol/piknik/handshake.js';
import { MINUTE } from '../../protocol/units.js';
import type { Directory, Member } from '../admission/access.js';
import type { Rate } from '../admission/rate.js';
import { paste } from '../clips/paste.js';
import type { Peer, Shared, Visiting } from '../peer.js';
import type { ClipRequest, OpenClip } from '../store/store.js';
import { copyToLink, roomOf } from './copy.js';
import { unknownLink, type LinkRecord } from './links.js';

const MAX_WRONG_PASSWORDS = 10;
const LOCK_TIME = 15 * MINUTE;

export interface LinkSession {
  id: string;
  /** An entry of the link's group that may make links. The session lasts no longer than that right. */
  member: Member;
  session: Session;
}

/** Judges a password and notes a wrong one in one step, so that no number of connections or relays gets more tries. */
async function judge({ links, now }: Shared, id: string, isRight: boolean): Promise<number> {
  let answer: number = isRight ? LinkAnswer.accepted : LinkAnswer.wrong;
  await links.change(id, ({ password, wrongPasswords = [] }) => {
    const recent = wrongPasswords.filter((time) => now() - time < LOCK_TIME);
    if (recent.length >= MAX_WRONG_PASSWORDS) answer = LinkAnswer.tooMany;
    return password && answer === LinkAnswer.wrong ? { wrongPasswords: [...recent, now()] } : undefined;
  });
  return answer;
}

/** `peer` has sent the opcode. There is no holder if it only came to hear whether the link has ended. */
export async function greetHolder(
  peer: Peer,
  directory: Directory,
  shared: Shared,
  wrongLinks: Rate,
): Promise<LinkSession | undefined> {
  const { connection, reader } = peer;
  const { links, rosters, now } = shared;
  const refuse = async (answer: number, reason: string): Promise<never> => {
    await connection.write([u8(answer)]);
    throw new PkError('handshake', `a link's holder was refused: ${reason}`);
  };
  if ((await reader.uint(1)) !== LINK_VERSION) return refuse(LinkAnswer.unsupported, 'an unknown version');
  const id = toHex(await reader.own(LINK_ID_SIZE));
  const received = await readGreeting(reader);
  if (!directory.hasLinks) return refuse(LinkAnswer.off, 'links are turned off');

  await rosters.ready();
  const opens = (record?: LinkRecord): record is LinkRecord =>
    record !== undefined &&
    sameGreeting(received, hello(fromHex(record.door), received.version, received.challenge));
  // Only what seems wrong is counted, so that guessing cannot shut out a neighbour whose link is right.
  if (!opens(links.known(id)) && !wrongLinks.allows(peer.address, performance.now()))
    return refuse(LinkAnswer.tooMany, 'too many wrong links');
  const record = await links.current(id);
  if (!opens(record)) return refuse(LinkAnswer.wrong, 'no such link');
  const member = await directory.sponsorOf(record.group);
  if (!member) return refuse(LinkAnswer.off, 'its group may have no links');
  peer.member = { ...member, name: 'a link' };
  // A lost entry of the roster may have cut the link off.
  const damage = rosters.damage(record.group);
  const state = await links.stateOf(id, record);
  if (state === 'unfinished') return refuse(LinkAnswer.wrong, 'its clip is not there yet');

  const [door, gate] = [fromHex(record.door), fromHex(record.gate)];
  const answer = welcome(door, received, randomBytes(CHALLENGE_SIZE));
  const notice = { type: 'notice', time: now(), ended: state === 'open' ? undefined : state } as const;
  const sealed = sealNotice(
    { psk: door, version: received.version, h1: answer.mac },
    (damage && refusalOf(damage)) ?? notice,
  );
  await connection.write([u8(LinkAnswer.accepted), encodeGreeting(answer), sealed]);
  if (damage ?? (await reader.atEnd())) return undefined;

  const verdict = await judge(shared, id, equal(await reader.own(PROOF_SIZE), proofOf(gate, answer.mac)));
  if (verdict !== LinkAnswer.accepted) return refuse(verdict, 'a wrong password, or too many');
  await connection.write([u8(verdict)]);
  if ((await reader.uint(1)) !== EXTENDED_OPCODE || (await reader.uint(1)) !== EXTENDED_VERSION)
    throw new PkError('protocol', "a link's holder opened another kind of session");
  return { id, member, session: new Session(peer, { psk: gate, h1: answer.mac }, 'relay') };
}

/** One request, and the session is over. */
export async function serveHolder(visiting: Visiting, id: string): Promise<void> {
  const { peer, session, links } = visiting;
  const request = await session.receive('about', 'copy', 'paste');
  peer.idle = false;
  const record = links.known(id);
  if (!record) throw unknownLink();
  if (request.type === 'about') return session.send(await describe(visiting, id, record));
  if (request.channel === channelOfLink(id)) {
    if (request.type === 'copy' && record.maxBytes) return copyToLink(visiting, id, record, request);
    if (request.type === 'paste' && record.signPk) return fetch(visiting, id, record, request);
  }
  throw new PkError('denied', 'a link gives no right to that');
}

async function checkState({ links }: Visiting, id: string): Promise<void> {
  const record = await links.current(id);
  const state = record ? await links.stateOf(id, record) : 'deleted';
  if (state !== 'open' && state !== 'unfinished') throw endedAs(state);
}

async function describe(visiting: Visiting, id: string, record: LinkRecord): Promise<Message<'described'>> {
  const { expires, signPk, words, isFetched } = record;
  const awaited = isFetched === false || undefined;
  const [clip] = signPk ? await visiting.store.history(channelOfLink(id)) : [];
  await checkState(visiting, id);
  return signPk
    ? { type: 'described', expires, signPk: fromHex(signPk), clip, awaited }
    : {
        type: 'described',
        expires,
        maxBytes: roomOf(record),
        words: words === undefined ? undefined : fromHex(words),
      };
}

async function fetch(
  visiting: Visiting,
  id: string,
  record: LinkRecord,
  request: Message<'paste'>,
): Promise<void> {
  const { peer, links, store } = visiting;
  const { channel, claim, sequence, offset } = request;
  if (request.move || request.peek || request.wait || request.item)
    throw new PkError('denied', 'a link gives no right to that');
  // A holder that missed the answer to its confirmation still gets it, although the link is spent.
  async function open(wanted: ClipRequest): Promise<OpenClip | 'consumed'> {
    const opened = await store.open(wanted).catch(async (error: unknown) => {
      if (hasCode(error, 'empty', 'expired')) await checkState(visiting, id);
      throw hasCode(error, 'busy')
        ? new PkError('busy', 'the link can be used once, and somebody is using it now')
        : error;
    });
    if (opened === 'consumed') return opened;
    try {
      await links.change(id, (found) => {
        links.checkOpen(found);
        return offset && found.lastUse === claim ? undefined : { uses: found.uses + 1, lastUse: claim };
      });
    } catch (error) {
      await opened.close();
      throw error;
    }
    links.use(id, peer);
    return opened;
  }
  await paste(
    {
      ...visiting,
      store: { open, subscribe: store.subscribe.bind(store) },
      permissions: { allow: 'read-write', since: 0 },
      onConfirmed:
        record.isFetched === false ? () => links.change(id, () => ({ isFetched: true })) : undefined,
    },
    { type: 'paste', channel, claim, sequence, offset },
  );
  if (record.once) await links.stateOf(id, links.known(id) ?? record);
}
