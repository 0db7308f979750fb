/*
 * Preloaded into the private pcscd. It stands in for libudev, so that the
 * daemon sees the emulated readers come and go and never a real one, and it moves
 * the daemon's fixed directories into its private one.
 */
#define _GNU_SOURCE
#undef _FILE_OFFSET_BITS
#include <dirent.h>
#include <dlfcn.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define NEXT(f) ((__typeof__(&f))dlsym(RTLD_NEXT, #f))

static const char *moved(const char *path, char buffer[PATH_MAX])
{
	const char *drivers = getenv("TAPKERN_PCSCD_DRIVERS");

	if (!path || !drivers || strncmp(path, drivers, strlen(drivers)) != 0)
		return path;
	snprintf(buffer, PATH_MAX, "%s/drivers/%s", getenv("TAPKERN_PCSCD_DIR"), path + strlen(drivers));
	return buffer;
}

DIR *opendir(const char *path) { char b[PATH_MAX]; return NEXT(opendir)(moved(path, b)); }
FILE *fopen(const char *path, const char *mode) { char b[PATH_MAX]; return NEXT(fopen)(moved(path, b), mode); }
FILE *fopen64(const char *path, const char *mode) { char b[PATH_MAX]; return NEXT(fopen64)(moved(path, b), mode); }
void *dlopen(const char *path, int flags) { char b[PATH_MAX]; return NEXT(dlopen)(moved(path, b), flags); }

/* The daemon insists on making its run directory, though it is handed its socket. */
int mkdir(const char *path, mode_t mode) { return 0; }

/*
 * An event is one byte on this descriptor: a device's number, with bit 7 set
 * for a removal. It is sent back once the daemon has dealt with it.
 */
#define EVENTS 4

static unsigned char event;
static char number[8];

void *udev_new(void) { return &event; }
void *udev_unref(void *udev) { return NULL; }

void *udev_enumerate_new(void *udev) { return &event; }
int udev_enumerate_add_match_subsystem(void *scan, const char *subsystem) { return 0; }
int udev_enumerate_scan_devices(void *scan) { return 0; }
void *udev_enumerate_get_list_entry(void *scan) { return NULL; }
void *udev_enumerate_unref(void *scan) { return NULL; }

void *udev_monitor_new_from_netlink(void *udev, const char *name) { return &event; }
int udev_monitor_filter_add_match_subsystem_devtype(void *monitor, const char *subsystem, const char *type) { return 0; }
int udev_monitor_enable_receiving(void *monitor) { return 0; }
int udev_monitor_get_fd(void *monitor) { return EVENTS; }
void *udev_monitor_unref(void *monitor) { return NULL; }

void *udev_monitor_receive_device(void *monitor)
{
	if (read(EVENTS, &event, 1) != 1)
		_exit(0); /* The program that started it has died. */
	snprintf(number, sizeof number, "%x", event & 0x7F);
	return &event;
}

void *udev_device_unref(void *device)
{
	if (write(EVENTS, &event, 1) != 1)
		_exit(0);
	return NULL;
}

const char *udev_device_get_action(void *device) { return event & 0x80 ? "remove" : "add"; }
const char *udev_device_get_devnode(void *device) { return number; }
const char *udev_device_get_sysname(void *device) { return number; }
const char *udev_device_get_property_value(void *device, const char *key) { return NULL; }
void *udev_device_get_parent_with_subsystem_devtype(void *device, const char *subsystem, const char *type) { return device; }

const char *udev_device_get_sysattr_value(void *device, const char *name)
{
	if (strcmp(name, "idVendor") == 0)
		return "072f";
	return strcmp(name, "idProduct") == 0 ? number : NULL;
}
