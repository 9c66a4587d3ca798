// What the page of `pk ui` gets of this machine's device: the group's keys so far, and signatures on request.
// The device's own keys stay here, so the page can neither change the roster nor open the keys of a later epoch.
import * as v from 'valibot';
import { checkIn } from '../../client/connection/report.js';
import { encodeRecord } from '../../client/devices/device-file.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { sharedKeysOf } from '../../client/devices/shared-keys.js';
import { fromHex } from '../../crypto/bytes.js';
import { equal, KEY_SIZE } from '../../crypto/primitives.js';
import { acknowledgementStatement } from '../../protocol/devices/exchange.js';
import { PkError } from '../../protocol/errors.js';
import { bytes, checkFields, decodeObject } from '../../protocol/extended/json.js';
import { statement, type Claim } from '../../protocol/extended/labels.js';
import { MAX_MANIFEST_JSON } from '../../protocol/extended/signed-manifest.js';
import type { SharedKeys } from '../../protocol/sealing/pairing.js';

const REQUEST = {
  label: v.picklist(['device proof', 'acknowledgement', 'sender']),
  fields: v.pipe(v.array(bytes(0, MAX_MANIFEST_JSON)), v.maxLength(5)),
};

export interface Loan {
  keys: SharedKeys & { record?: string };
  /** Takes the JSON of a request. */
  sign(request: Uint8Array): Promise<Uint8Array>;
}

const ended = (): PkError =>
  new PkError('revoked', "the group's keys have changed. Run pk ui again for a new link");

export async function lend(context: GroupContext): Promise<Loan> {
  const { membership } = context.identity;
  membership?.reload();
  // If the relay is away, the page says so itself.
  if (membership?.record) await checkIn(context, {}).catch(() => undefined);
  const shared = sharedKeysOf(context, {});
  const record = membership?.record;
  if (!record) return { keys: shared, sign: () => Promise.reject(ended()) };

  const { group, epoch } = record;
  const signPk = epoch > 0 ? fromHex(record.epochs[epoch - 1]?.signPk ?? '') : group;
  const [signSk, boxSk] = [context.random(KEY_SIZE), context.random(KEY_SIZE)];
  return {
    keys: {
      ...shared,
      signSk: epoch > 0 ? undefined : shared.signSk,
      record: encodeRecord({ ...record, signSk, boxSk }),
    },
    async sign(request) {
      const { label, fields } = checkFields(REQUEST, decodeObject(request, 'the request'), 'the request');
      const claim: Claim = [label, ...fields];
      membership.reload();
      // The relay serves a device only once it has signed for the keys in force.
      const isForOtherKeys =
        label === 'acknowledgement' &&
        !equal(statement(...claim), acknowledgementStatement(group, epoch, signPk));
      if (isForOtherKeys || membership.record?.epoch !== epoch) throw ended();
      return membership.sign(record, claim);
    },
  };
}
