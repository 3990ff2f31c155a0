;;; gemini-project.el --- Projects and their state  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Which project a buffer is in, what this package remembers of each project,
;; and how its file names look to the program.  A project is known by its root,
;; the true name of its folder.

;;; Code:

(require 'cl-lib)
(require 'project)
(require 'seq)
(require 'subr-x)

(defgroup gemini nil
  "A Gemini coding agent that proposes changes and never makes them."
  :group 'tools
  :prefix "gemini-")

;;;; State

(cl-defstruct (gemini--project (:constructor gemini--make-project (root)) (:copier nil))
  "What this package remembers of a project."
  root
  (repository nil :documentation "The folder of the repository that ROOT is in.")
  (conversation nil :documentation "The buffer of its conversation.")
  (agent nil :documentation "The connection to its agent.")
  (service nil :documentation "The connection to its review service.")
  (remarks nil :documentation "The remarks to send, oldest first, each (NAME HUNK REMARK).")
  (test-command nil :documentation "The command that last tested its proposals.")
  (unformatted nil :documentation "The paths that were accepted and are yet to be formatted.")
  (marks-timer nil :documentation "The timer that will update the marks in its buffers."))

(defvar gemini--projects nil
  "The projects that have been used, the latest first.")

(defvar-local gemini--root nil
  "The project of a buffer that belongs to this package.")

(defvar gemini--chosen-root nil
  "The project that the running command is for, whatever buffer it is in.")

(defun gemini--project (root)
  "Return the state of the project ROOT."
  (or (cl-find root gemini--projects :key #'gemini--project-root :test #'equal)
      (car (push (gemini--make-project root) gemini--projects))))

(defun gemini--conversation (root)
  "Return the conversation buffer of ROOT, if it has one."
  (gemini--project-conversation (gemini--project root)))

(defun gemini--conversations ()
  "Return the conversation buffers of all projects."
  (delq nil (mapcar #'gemini--project-conversation gemini--projects)))

(defun gemini--conversation-roots ()
  "Return the roots of the projects that have a conversation."
  (mapcar #'gemini--project-root (seq-filter #'gemini--project-conversation gemini--projects)))

(defun gemini--root ()
  "Return the true name of the current project's folder."
  (or gemini--chosen-root gemini--root
      (let* ((here (file-name-as-directory (file-truename default-directory)))
             (home (file-truename (concat (file-remote-p here) "~/")))
             (project (project-current nil here))
             (found (if project (project-root project) (locate-dominating-file here ".git")))
             (root (and found (file-name-as-directory (file-truename found)))))
        (or (and (not (equal root home)) root)
            (seq-find (lambda (open) (string-prefix-p open here)) (gemini--conversation-roots))
            here))))

(defun gemini--own-buffers (root)
  "Return the buffers that this package has made for ROOT."
  (seq-filter (lambda (buffer) (equal root (buffer-local-value 'gemini--root buffer)))
              (buffer-list)))

;;;; Directory-local options

(defun gemini--own-setting-p (setting)
  "Return non-nil if SETTING, a (VARIABLE . VALUE), is of this package."
  (and (custom-variable-p (car setting)) (string-prefix-p "gemini-" (symbol-name (car setting)))))

(defun gemini--read-dir-locals (root)
  "Return an alist of our options in the .dir-locals.el of ROOT.
Emacs's rules decide which count, so it may ask about a risky one, but
not about a value that the user has allowed in a buffer of the project."
  (with-temp-buffer
    (setq default-directory root)
    ;; This only collects them, since other packages' variables are not ours to ask about.
    (let ((enable-local-variables (and enable-local-variables :safe))
          (enable-local-eval nil))
      (hack-dir-local-variables))
    (let ((ours (seq-filter #'gemini--own-setting-p dir-local-variables-alist))
          (allowed (seq-mapcat (lambda (buffer)
                                 (with-current-buffer buffer
                                   (and (string-prefix-p root (expand-file-name default-directory))
                                        file-local-variables-alist)))
                               (buffer-list))))
      (setq file-local-variables-alist (seq-intersection ours allowed))
      (hack-local-variables-filter (seq-difference ours allowed) root)
      file-local-variables-alist)))

(defun gemini--apply-dir-locals (root)
  "Give this buffer the options that are now in the .dir-locals.el of ROOT."
  (let ((settings (gemini--read-dir-locals root))
        (old (seq-filter #'gemini--own-setting-p file-local-variables-alist)))
    (dolist (setting old) (kill-local-variable (car setting)))
    (setq file-local-variables-alist
          (append settings (seq-difference file-local-variables-alist old)))
    (pcase-dolist (`(,option . ,value) settings)
      (set (make-local-variable option) value))))

(defun gemini--option (option root)
  "Return the value of OPTION for ROOT, whose conversation may have its own."
  (let ((conversation (and (member root (gemini--conversation-roots)) (gemini--conversation root))))
    (if (and conversation (local-variable-p option conversation))
        (buffer-local-value option conversation)
      (symbol-value option))))

;;;; File names

(defun gemini--shift-bytes (name from to)
  "Return NAME with each character FROM plus a byte made TO plus that byte.
A file name may hold bytes that are not UTF-8.  Emacs keeps one as
#x3fff00 plus the byte.  JSON cannot, so the program adds #x10fe00."
  (if (string-match-p "\\`[ -~]*\\'" name)
      name
    (apply #'string (mapcar (lambda (char)
                              (if (<= #x80 (- char from) #xff) (+ (- char from) to) char))
                            (string-to-multibyte name)))))

(defun gemini--file (path root)
  "Return Emacs's name for what the program in ROOT knows as PATH."
  (concat (file-remote-p root) (gemini--shift-bytes path #x10fe00 #x3fff00)))

(defun gemini--path (file)
  "Return the program's name for FILE."
  (gemini--shift-bytes (file-local-name file) #x3fff00 #x10fe00))

(defun gemini--checked-file (path root)
  "Return the true name of PATH, or signal an error if it is not in ROOT.
PATH comes from the model.  Its text is checked before any file
operation, since a name like /ssh:host: would make TRAMP connect."
  (when (string-match-p "\\`\\(~\\|/[^/]*:\\)\\|\0" path)
    (user-error "%s is not a plain file name" path))
  (let ((file (gemini--file (if (file-name-absolute-p path) path
                              (concat (file-local-name root) path))
                            root)))
    (setq file (file-truename file))
    (unless (string-prefix-p root (file-name-as-directory file))
      (user-error "%s is outside the project" path))
    file))

;;;; Global hooks

(defvar gemini--global-hooks nil
  "Each (HOOK . FUNCTION) that `gemini--add-hook' has added.")

(defun gemini--add-hook (hook function)
  "Add FUNCTION to the global HOOK, until `gemini-bridge-mode' is turned off.
Commands work without that mode, so each adds the hooks that it needs."
  (cl-pushnew (cons hook function) gemini--global-hooks :test #'equal)
  (add-hook hook function))

(provide 'gemini-project)
;;; gemini-project.el ends here
