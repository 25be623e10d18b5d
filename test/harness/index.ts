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
} from './resources.js';
export { startService, testConfig, type TestService } from './service.js';
export { waitFor } from './wait.js';
