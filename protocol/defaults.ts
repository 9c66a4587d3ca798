import { GiB } from '../crypto/bytes.js';
import { DAY, HOUR, SECOND } from './units.js';

/** piknik's defaults, which a client and a relay share. Times are milliseconds. */
export const TRANSFER_DEFAULTS = {
  timeout: 10 * SECOND,
  dataTimeout: HOUR,
  maxStreamBytes: 10 * GiB,
  maxStreamDuration: DAY,
};
