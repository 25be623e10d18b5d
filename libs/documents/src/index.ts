export { DocumentError, type Problem } from './document-error.js';
export { decodeText, readText } from './text.js';
export { parseYaml, type YamlDocument } from './yaml.js';
