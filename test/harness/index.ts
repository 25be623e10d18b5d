export { startNats, TestNats } from './nats.js';
export { freePort } from './ports.js';
export {
  CAPTURES,
  CORPUS,
  endProcess,
  owned,
  releaseAll,
  REPO_ROOT,
  tempDir,
  tempFile,
  writeFiles,
} from './resources.js';
export { startService, testConfig, type TestService } from './service.js';
export { waitFor } from './wait.js';
export { CARAVAN, caravan, CliProcess, type CliOptions, type CliResult } from './cli.js';
export { startCluster, type TestCluster } from './cluster.js';
export { startNode, TestNode, type LogLine, type NodeOptions } from './node.js';
