// The values that draft-irtf-cfrg-cpace publishes for ristretto255 with SHA-512.
import { expect, test } from 'vitest';
import { Cpace } from '../../crypto/cpace.js';
import { hex, unhex } from '../support/bytes.js';

const input = {
  password: Buffer.from('Password'),
  context: unhex('0b415f696e69746961746f720b425f726573706f6e646572'),
  sessionId: unhex('7e4b4791d6a8ef019b936c79fb7f2c57'),
};
const a = new Cpace(input, unhex('da3d23700a9e5699258aef94dc060dfda5ebb61f02a5ea77fad53f4ff0976d08'));
const b = new Cpace(input, unhex('d2316b454718c35362d83d69df6320f38578ed5984651435e2949762d900b80d'));
const messages = [
  { share: a.share, associated: Buffer.from('ADa') },
  { share: b.share, associated: Buffer.from('ADb') },
];

test('the generator, both shares and the session key are the draft’s', () => {
  expect(hex(new Cpace(input, unhex('01'.padEnd(64, '0'))).share)).toBe(
    '222b6b195fe84b1652badb6f6a3ae3d24341e7306967f0b8115b40d5698c7e56',
  );
  expect(hex(a.share)).toBe('d6bac480f2c386c394efc7c47adb9925dcd2630b64f240c50f8d0eec482b9157');
  expect(hex(b.share)).toBe('3ea7e0b19560d7c0b0f5734f63b955286dfa8232b5ebe63324e2d9e7433f7258');
  for (const key of [a.key(b.share, ...messages), b.key(a.share, ...messages)]) {
    expect(hex(key)).toBe(
      'b69effbf61b51d56401c0f65601abe428de8206feaaf0e32198896dcae7b35cd2b38950a39dfd5d4a79164614c2984f7daa460b588c1e80c3fa2068af7900447',
    );
  }
});

test.each(['2b3c6b8c4f3800e7aef6864025b4ed79bd599117e427c41bd47d93d654b4a51c', '00'.repeat(32), ''])(
  'the invalid share "%s" gives no key',
  (share) => {
    expect(a.key(unhex(share), ...messages)).toBeUndefined();
  },
);
