/*
 * An IFD handler that forwards each of pcscd's calls to the Go side.
 *
 * A request is: operation, device, slot, a 32-bit argument, a 32-bit length and
 * data. A reply is: a 32-bit IFD code, a 32-bit length and data. Numbers are in
 * the machine's byte order.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <ifdhandler.h>

#define READERS 16

struct __attribute__((packed)) request { uint8_t op, device, slot; uint32_t argument, length; };
struct reply { uint32_t code, length; };

/* By the upper half of a LUN. pcscd makes one call at a time on each. */
static struct { uint8_t device; int fd; } readers[READERS];

static int dial(void)
{
	struct sockaddr_un to = { .sun_family = AF_UNIX };
	snprintf(to.sun_path, sizeof to.sun_path, "%s/bridge", getenv("TAPKERN_PCSCD_DIR"));
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);
	if (fd >= 0 && connect(fd, (struct sockaddr *)&to, sizeof to) != 0) {
		close(fd);
		return -1;
	}
	return fd;
}

static int put(int fd, const void *p, size_t n) { return n == 0 || send(fd, p, n, MSG_NOSIGNAL) == (ssize_t)n; }

static int get(int fd, void *p, size_t n) { return n == 0 || recv(fd, p, n, MSG_WAITALL) == (ssize_t)n; }

static RESPONSECODE ask_on(int fd, DWORD lun, char op, DWORD argument, const UCHAR *in, DWORD in_length, UCHAR *out, DWORD *out_length)
{
	struct request request = { op, readers[lun >> 16].device, lun & 0xFF, argument, in_length };
	struct reply reply;
	DWORD room = out_length ? *out_length : 0;

	if (out_length)
		*out_length = 0;
	if (!put(fd, &request, sizeof request) || !put(fd, in, in_length) || !get(fd, &reply, sizeof reply))
		return IFD_COMMUNICATION_ERROR;
	if (reply.length > room) {
		for (UCHAR spare; reply.length > 0 && get(fd, &spare, 1);)
			reply.length--;
		return IFD_ERROR_INSUFFICIENT_BUFFER;
	}
	if (!get(fd, out, reply.length))
		return IFD_COMMUNICATION_ERROR;
	if (out_length)
		*out_length = reply.length;
	return reply.code;
}

static RESPONSECODE ask(DWORD lun, char op, DWORD argument, const UCHAR *in, DWORD in_length, UCHAR *out, DWORD *out_length)
{
	return ask_on(readers[lun >> 16].fd, lun, op, argument, in, in_length, out, out_length);
}

/* For the calls that pcscd makes outside its lock. */
static RESPONSECODE ask_aside(DWORD lun, char op, DWORD argument, UCHAR *out, DWORD *out_length)
{
	int fd = dial();
	RESPONSECODE code = ask_on(fd, lun, op, argument, NULL, 0, out, out_length);
	close(fd);
	return code;
}

static RESPONSECODE await_event(DWORD lun, int milliseconds) { return ask_aside(lun, 'W', milliseconds, NULL, NULL); }

static RESPONSECODE end_wait(DWORD lun) { return ask_aside(lun, 'K', 0, NULL, NULL); }

RESPONSECODE IFDHCreateChannelByName(DWORD lun, LPSTR name)
{
	unsigned product;

	if ((lun & 0xFFFF) != 0)
		return IFD_SUCCESS;
	if (sscanf(name, "usb:%*x/%x", &product) != 1)
		return IFD_COMMUNICATION_ERROR;
	if (readers[lun >> 16].fd > 0)
		close(readers[lun >> 16].fd);
	readers[lun >> 16].device = product;
	readers[lun >> 16].fd = dial();
	return IFD_SUCCESS;
}

RESPONSECODE IFDHCreateChannel(DWORD lun, DWORD channel) { return IFD_COMMUNICATION_ERROR; }

RESPONSECODE IFDHCloseChannel(DWORD lun) { return IFD_SUCCESS; }

static RESPONSECODE give(const void *value, DWORD size, PDWORD length, PUCHAR out)
{
	if (*length < size)
		return IFD_ERROR_INSUFFICIENT_BUFFER;
	memcpy(out, value, size);
	*length = size;
	return IFD_SUCCESS;
}

RESPONSECODE IFDHGetCapabilities(DWORD lun, DWORD tag, PDWORD length, PUCHAR value)
{
	switch (tag) {
	case TAG_IFD_SIMULTANEOUS_ACCESS:
		return give(&(UCHAR){ READERS }, 1, length, value);
	case TAG_IFD_THREAD_SAFE:
		return give(&(UCHAR){ 1 }, 1, length, value);
	case TAG_IFD_SLOTS_NUMBER:
		return ask_aside(lun, 'N', 0, value, length);
	case TAG_IFD_POLLING_THREAD_WITH_TIMEOUT:
		return give(&(void *){ await_event }, sizeof(void *), length, value);
	case TAG_IFD_STOP_POLLING_THREAD:
		return give(&(void *){ end_wait }, sizeof(void *), length, value);
	}
	return IFD_ERROR_TAG;
}

RESPONSECODE IFDHSetCapabilities(DWORD lun, DWORD tag, DWORD length, PUCHAR value) { return IFD_ERROR_TAG; }

RESPONSECODE IFDHSetProtocolParameters(DWORD lun, DWORD protocol, UCHAR flags, UCHAR pts1, UCHAR pts2, UCHAR pts3)
{
	return IFD_SUCCESS;
}

RESPONSECODE IFDHPowerICC(DWORD lun, DWORD action, PUCHAR atr, PDWORD length)
{
	*length = action == IFD_POWER_DOWN ? 0 : MAX_ATR_SIZE;
	return action == IFD_POWER_DOWN ? IFD_SUCCESS : ask(lun, 'R', 0, NULL, 0, atr, length);
}

RESPONSECODE IFDHTransmitToICC(DWORD lun, SCARD_IO_HEADER send, PUCHAR in, DWORD in_length, PUCHAR out, PDWORD out_length, PSCARD_IO_HEADER received)
{
	return ask(lun, 'T', 0, in, in_length, out, out_length);
}

RESPONSECODE IFDHControl(DWORD lun, DWORD code, PUCHAR in, DWORD in_length, PUCHAR out, DWORD room, LPDWORD out_length)
{
	*out_length = room;
	return ask(lun, 'C', code, in, in_length, out, out_length);
}

RESPONSECODE IFDHICCPresence(DWORD lun) { return ask(lun, 'P', 0, NULL, 0, NULL, NULL); }
