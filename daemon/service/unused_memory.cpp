#include "service/unused_memory.hpp"

#include <malloc.h>

namespace io2mqtt::service {

void release_unused_memory() { malloc_trim(0); }

}  // namespace io2mqtt::service
