import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  checkBundle,
  decodeBundle,
  encodeToBytes,
  payloadOf,
  previousNodeOf,
  unprocessableBlocks,
} from '@caravan/bundle';
import { findProgram } from '@caravan/platform';
import { expect, test } from 'vitest';
import { CORPUS } from '../harness/index.js';

const NO_CORPUS = `no corpus at ${CORPUS}; set CARAVAN_CORPUS`;
const tshark = findProgram('tshark');

/** One row of fields for each packet that the filter lets through. */
function packets(file, filter, fields) {
  const args = ['-r', join(CORPUS, 'wireshark', file), '-Y', filter, '-T', 'fields'];
  const text = execFileSync(tshark, [...args, ...fields.flatMap((field) => ['-e', field])], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
  return text
    .trim()
    .split('\n')
    .map((line) => line.split('\t'));
}

test("RFC 9173's examples load, and are in violation only where they break RFC 9171", ({
  skip,
}) => {
  skip(!existsSync(CORPUS), NO_CORPUS);
  const names = readdirSync(join(CORPUS, 'rfc9173')).filter((name) => name.endsWith('.cbor'));
  expect(names).toHaveLength(8);
  for (const name of names) {
    const bytes = readFileSync(join(CORPUS, 'rfc9173', name));
    const bundle = decodeBundle(bytes);
    const codes = checkBundle(bundle).map(({ code }) => code);
    expect(codes.includes('age-missing'), name).toBe(!name.startsWith('A.3'));
    expect(
      codes.filter((code) => !/age-missing|primary-crc-missing/.test(code)),
      name,
    ).toEqual([]);
    const blocks = bundle.blocks.map((block) => ({ ...block, wire: undefined }));
    const fresh = { ...bundle, primary: { ...bundle.primary, wire: undefined }, blocks };
    expect(bytes.equals(encodeToBytes(fresh)), name).toBe(true);
  }
});

test("the bp6 bundles of Wireshark's sample capture are read, with their extension blocks", ({
  skip,
}) => {
  skip(!existsSync(CORPUS), NO_CORPUS);
  skip(!tshark, 'tshark is not installed');
  const rows = packets('dtn_tcpclv3_bpv6_transfer.pcapng', 'tcp.len > 1000', ['tcp.payload']);
  expect(rows).toHaveLength(2);
  for (const [hex] of rows) {
    const bundle = decodeBundle(Buffer.from(hex, 'hex'));
    expect(bundle.primary).toMatchObject({
      source: 'ipn:1.1',
      destination: 'ipn:3.1',
      lifetime: 300,
    });
    expect([previousNodeOf(bundle), payloadOf(bundle).length]).toEqual(['ipn:1.0', 1024]);
    expect(unprocessableBlocks(bundle).map(({ block }) => block.type)).toEqual([20]);
    expect(checkBundle(bundle)).toEqual([]);
  }
});

// They were written to exercise a dissector. RFC 9171 §4.3.1 allows fragment fields only with the flag,
// and their CRC is a placeholder.
test.for(['bib', 'bcb'])(
  "Wireshark's %s sample is refused for fragment fields that its flags deny",
  (kind, { skip }) => {
    skip(!existsSync(CORPUS), NO_CORPUS);
    skip(!tshark, 'tshark is not installed');
    const [[hex]] = packets(`dtn_udpcl_bpv7_bpsec_${kind}_admin.pcapng`, 'udp', ['udp.payload']);
    expect(() => decodeBundle(Buffer.from(hex, 'hex'))).toThrow(
      'primary block, array at byte 1: has 11 items, but its flags and CRC type call for 9',
    );
  },
);
