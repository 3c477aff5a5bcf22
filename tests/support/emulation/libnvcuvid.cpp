// A stand-in for NVDEC, under FFmpeg's own code for it. It keeps a decoder's state and limits, but
// decodes nothing: driver.py offers it the pixels that a software decoder makes of each packet.
#include <cstring>
#include <set>

#include "driver.h"
// After driver.h, which has the types that it needs.
#include <ffnvcodec/dynlink_cuviddec.h>

namespace {

struct Decoder {
  CUVIDDECODECREATEINFO info;
  unsigned pitch;
  char* output;
  std::set<int> decoded_surfaces;
  bool has_references = false, is_mapped = false;

  size_t rows() const { return info.ulTargetHeight; }
};

// Fills a surface, given its address, its pitch and the rows of its luma.
using Painter = void (*)(char*, unsigned, unsigned);
Painter paint;
unsigned codecs_lacking;

}  // namespace

extern "C" void emulated_nvdec(Painter painter, unsigned lacking) {
  paint = painter, codecs_lacking = lacking;
}

// The smallest sizes are those of NVIDIA's Video Codec SDK.
API cuvidGetDecoderCaps(CUVIDDECODECAPS* caps) {
  ENTER_CONTEXT;
  const cudaVideoCodec codec = caps->eCodecType;
  const bool is_h264 = codec == cudaVideoCodec_H264;
  caps->bIsSupported = !(codecs_lacking >> codec & 1) && !(is_h264 && caps->nBitDepthMinus8) &&
                       caps->eChromaFormat == cudaVideoChromaFormat_420;
  if (!caps->bIsSupported) return kSuccess;
  caps->nOutputFormatMask = 1 << cudaVideoSurfaceFormat_NV12 | 1 << cudaVideoSurfaceFormat_P016;
  caps->nMaxWidth = caps->nMaxHeight = is_h264 ? 4096 : 8192;
  caps->nMaxMBCount = caps->nMaxWidth * caps->nMaxHeight / 256;
  caps->nMinWidth = is_h264 ? 48 : codec == cudaVideoCodec_HEVC ? 144 : 128;
  caps->nMinHeight = is_h264 ? 16 : caps->nMinWidth;
  return kSuccess;
}

API cuvidCreateDecoder(Decoder** made, CUVIDDECODECREATEINFO* info) {
  ENTER_CONTEXT;
  const unsigned pitch = (info->ulTargetWidth * (info->bitDepthMinus8 ? 2 : 1) + 511) / 512 * 512;
  *made = new Decoder{*info, pitch, allocate_on_gpu(pitch * (info->ulTargetHeight + 1) * 3 / 2)};
  return kSuccess;
}

API cuvidDestroyDecoder(Decoder* decoder) {
  const std::lock_guard locked(driver_lock);
  free_memory(decoder->output);
  delete decoder;
  return kSuccess;
}

API cuvidDecodePicture(Decoder* decoder, CUVIDPICPARAMS* picture) {
  ENTER_CONTEXT;
  if (unsigned(picture->CurrPicIdx) >= decoder->info.ulNumDecodeSurfaces ||
      !picture->nBitstreamDataLen)
    return kInvalidValue;
  decoder->decoded_surfaces.insert(picture->CurrPicIdx);
  const bool is_vp9 = decoder->info.CodecType == cudaVideoCodec_VP9;
  decoder->has_references |= !is_vp9 || picture->CodecSpecific.vp9.frameType == 0;  // A key frame.
  return kSuccess;
}

// VP9 that is predicted from another decoder's surfaces is garbage, and no call says so.
API cuvidMapVideoFrame64(Decoder* decoder, int surface, char** address, unsigned* pitch,
                         CUVIDPROCPARAMS*) {
  {
    ENTER_CONTEXT;
    if (decoder->is_mapped || !decoder->decoded_surfaces.count(surface)) return kInvalidValue;
  }
  decoder->is_mapped = true;
  *address = decoder->output, *pitch = decoder->pitch;
  paint(*address, *pitch, decoder->rows());  // Unlocked, since it waits for Python's lock.
  if (!decoder->has_references) std::memset(*address, 0x55, *pitch * decoder->rows());
  return kSuccess;
}

API cuvidUnmapVideoFrame64(Decoder* decoder, char*) {
  decoder->is_mapped = false;
  return kSuccess;
}
