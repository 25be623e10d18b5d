packages:
  - libs/*
  - services/*
  - cli
  - test
onlyBuiltDependencies:
  - '@bufbuild/buf'
  - esbuild
  - pkcs11js
ignoredBuiltDependencies:
  - cpu-features
  - protobufjs
  - ssh2
