// A live HDTN. CARAVAN_HDTN names the folder that has its bin/. HDTN listens on every interface,
// so run this in a network namespace that has only loopback.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, tempDir } from '../harness/index.js';
import { withLog } from './peer.js';

export const HDTN = process.env.CARAVAN_HDTN;

const keepalive = { keepAliveIntervalSeconds: 15 };
const buffers = { numRxCircularBufferElements: 200, numRxCircularBufferBytesPerElement: 20_000 };
const v4 = { ...keepalive, tcpclV4MyMaxRxSegmentSizeBytes: 200_000, tlsIsRequired: false };
const v3 = { ...keepalive, tcpclV3MyMaxTxSegmentSizeBytes: 200_000 };
const ltp = (engine) => ({
  ...{ thisLtpEngineId: engine, remoteLtpEngineId: 1, clientServiceId: 1 },
  ...{ oneWayLightTimeMs: 1000, oneWayMarginTimeMs: 200, ltpMaxRetriesPerSerialNumber: 10 },
  ...{ numRxCircularBufferElements: 1000, ltpRandomNumberSizeBits: 64 },
  ...{ ltpMaxUdpPacketsToSendPerSystemCall: 1, keepActiveSessionDataOnDisk: false },
  ...{ activeSessionDataOnDiskNewFileDurationMs: 2000, activeSessionDataOnDiskDirectory: './' },
});

/** For each link: HDTN's name for it, and its settings for the way in and the way out. */
const LINKS = {
  tcpcl: () => [
    'tcpcl_v4',
    {
      ...buffers,
      ...v4,
      certificatePemFile: '',
      privateKeyPemFile: '',
      diffieHellmanParametersPemFile: '',
    },
    {
      ...{ ...v4, tcpclAllowOpportunisticReceiveBundles: true, tryUseTls: false },
      ...{ useTlsVersion1_3: false, doX509CertificateVerification: false },
      ...{
        verifySubjectAltNameInX509Certificate: false,
        certificationAuthorityPemFileForVerification: '',
      },
    },
  ],
  tcpclv3: () => [
    'tcpcl_v3',
    { ...buffers, ...v3 },
    { ...v3, tcpclAllowOpportunisticReceiveBundles: true },
  ],
  stcp: () => ['stcp', { ...keepalive, numRxCircularBufferElements: 200 }, keepalive],
  ltp: (number, port, ourPort) => [
    'ltp_over_udp',
    {
      ...{ ...ltp(number), ltpReportSegmentMtu: 1000, preallocatedRedDataBytes: 200_000 },
      ...{ ltpRemoteUdpHostname: '127.0.0.1', ltpRemoteUdpPort: ourPort },
      ltpRxDataSegmentSessionNumberRecreationPreventerHistorySize: 1000,
      ...{
        ltpMaxExpectedSimultaneousSessions: 500,
        delaySendingOfReportSegmentsTimeMsOrZeroToDisable: 20,
      },
    },
    {
      ...{ ...ltp(number), ltpDataSegmentMtu: 1360, ltpCheckpointEveryNthDataSegment: 50 },
      ...{ ltpSenderBoundPort: port, ltpSenderPingSecondsOrZeroToDisable: 15 },
      delaySendingOfDataSegmentsTimeMsOrZeroToDisable: 20,
    },
  ],
};
export const SCHEMES = Object.keys(LINKS);

/** Node `number`, which listens on `port`, and sends to node `nextHop` at `ourPort`. */
export async function startHdtn({
  number: myNodeId,
  scheme,
  port,
  ourPort,
  nextHop = 1,
  files = {},
}) {
  const [convergenceLayer, inward, outward] = LINKS[scheme](myNodeId, port, ourPort);
  const next = { nextHopNodeId: nextHop, remoteHostname: '127.0.0.1', remotePort: ourPort };
  const pipeline = { maxNumberOfBundlesInPipeline: 50, maxSumOfBundleBytesInPipeline: 5e7 };
  const config = {
    ...{ hdtnConfigName: 'peer', userInterfaceOn: false, mySchemeName: 'ipn', myNodeId },
    ...{
      myBpEchoServiceId: 2047,
      myCustodialSsp: 'none',
      myCustodialServiceId: 0,
      myRouterServiceId: 100,
    },
    ...{ isAcsAware: true, acsMaxFillsPerAcsPacket: 100, acsSendPeriodMilliseconds: 1000 },
    ...{ retransmitBundleAfterNoCustodySignalMilliseconds: 10_000, maxBundleSizeBytes: 1e7 },
    ...{
      maxIngressBundleWaitOnEgressMilliseconds: 2000,
      bufferRxToStorageOnLinkUpSaturation: false,
    },
    ...{ maxLtpReceiveUdpPacketSizeBytes: 65_536, neighborDepletedStorageDelaySeconds: 0 },
    ...{ fragmentBundlesLargerThanBytes: 0, enforceBundlePriority: false },
    ...{
      zmqBoundRouterPubSubPortPath: await freePort(),
      zmqBoundTelemApiPortPath: await freePort(),
    },
    inductsConfig: {
      inductConfigName: 'in',
      inductVector: [{ name: 'in', convergenceLayer, boundPort: port, ...inward }],
    },
    outductsConfig: {
      outductConfigName: 'out',
      outductVector: [{ name: 'out', convergenceLayer, ...next, ...pipeline, ...outward }],
    },
    storageConfig: {
      ...{ storageImplementation: 'asio_single_threaded', tryToRestoreFromDisk: false },
      ...{
        autoDeleteFilesOnExit: true,
        totalStorageCapacityBytes: 1e8,
        storageDeletionPolicy: 'never',
      },
      storageDiskConfigVector: [{ name: 'disk', storeFilePath: './store.bin' }],
    },
  };
  const window = { startTime: 0, endTime: 86_400, rateBitsPerSec: 0, owlt: 1 };
  const contacts = [
    { contact: 0, source: 1, dest: myNodeId, ...window },
    { contact: 1, source: myNodeId, dest: nextHop, ...window },
  ];
  const cwd = tempDir();
  writeFileSync(join(cwd, 'hdtn.json'), JSON.stringify(config, null, 1));
  writeFileSync(join(cwd, 'plan.json'), JSON.stringify({ contacts }, null, 1));
  const args = ['--hdtn-config-file=hdtn.json', `--contact-plan-file=${join(cwd, 'plan.json')}`];
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  if ('bpsec.json' in files) args.push('--bpsec-config-file=bpsec.json');
  const child = spawn(join(HDTN, 'bin', 'hdtn-one-process'), args, { cwd });
  return withLog(child);
}
