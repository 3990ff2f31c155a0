;;; gemini-program.el --- Find and call the gemini-emacs program  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What the other files stand on: which project a buffer is in, how its paths
;; look to the program, and how the program is run.  The program runs on the
;; project's host, so over TRAMP it is the remote one.

;;; Code:

(require 'project)
(require 'seq)
(require 'subr-x)

(defgroup gemini nil
  "A Gemini coding agent that proposes changes and never makes them."
  :group 'tools
  :prefix "gemini-")

(defconst gemini--protocol 1
  "The version of the protocol that this package speaks.")

(defconst gemini--folder
  (file-name-directory (file-truename (or load-file-name buffer-file-name "")))
  "The folder of this Lisp.")

(defconst gemini--checkout
  (and (file-exists-p (expand-file-name "../scripts/build.mjs" gemini--folder))
       (expand-file-name "../" gemini--folder))
  "The folder of the program's source, if that came with this Lisp.")

(defconst gemini--bundled-program
  (expand-file-name (if (file-exists-p (concat gemini--folder "dist")) "dist/cli.js"
                      "../dist/cli.js")
                    gemini--folder)
  "Where the program is, or will be, if it came with this Lisp.")

(defconst gemini--build-buffer "*gemini build*"
  "The name of the buffer in which the program is built.")

(defcustom gemini-program
  (if (or (file-exists-p gemini--bundled-program)
          (and gemini--checkout (not (executable-find "gemini-emacs"))))
      gemini--bundled-program
    "gemini-emacs")
  "The agent: the name of a command, or a file.
By default it is the program that came with this package.
On a remote host that has no such file, \"gemini-emacs\" is run."
  :type 'string
  :risky t)

(defvar-local gemini--root nil
  "The project of a buffer that belongs to this package.")

(defvar gemini--chosen-root nil
  "The project that the running command is for, whatever buffer it is in.")

(defvar gemini--conversations nil
  "The conversation buffers, one for each project.")

;;;; Projects and paths

(defun gemini--root ()
  "Return the true name of the current project's folder."
  (or gemini--chosen-root gemini--root
      (let* ((here (file-name-as-directory (file-truename default-directory)))
             (home (file-truename (concat (file-remote-p here) "~/")))
             (project (project-current nil here))
             (found (if project (project-root project) (locate-dominating-file here ".git")))
             (root (and found (file-name-as-directory (file-truename found)))))
        (or (and (not (equal root home)) root)
            (seq-find (lambda (open) (string-prefix-p open here))
                      (mapcar (lambda (buffer) (buffer-local-value 'gemini--root buffer))
                              gemini--conversations))
            here))))

(defun gemini--conversation (root)
  "Return the conversation buffer of ROOT, if it has one."
  (seq-find (lambda (buffer) (equal root (buffer-local-value 'gemini--root buffer)))
            gemini--conversations))

(defun gemini--shift-bytes (name from to)
  "Return NAME with the characters for high bytes moved FROM one plane TO another.
A byte that is not UTF-8 is above #x3fff00 in Emacs, and #x10fe00 in JSON."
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

(defun gemini--project-file (path root)
  "Return the true name of PATH, or signal an error if it is not in ROOT.
PATH comes from the model.  It is judged as text before the disk
is asked, since a file name can be a command to TRAMP."
  (when (string-match-p "\\`\\(~\\|/[^/]*:\\)\\|\0" path)
    (user-error "%s is not a plain file name" path))
  (let ((file (gemini--file (if (file-name-absolute-p path) path
                             (concat (file-local-name root) path))
                           root)))
    (setq file (file-truename file))
    (unless (string-prefix-p root (file-name-as-directory file))
      (user-error "%s is outside the project" path))
    file))

;;;; JSON

(defun gemini--clean (value)
  "Return VALUE with U+FFFD for each character that JSON cannot hold."
  (cond ((stringp value)
         ;; Folding the case of a million characters would take milliseconds.
         (let ((case-fold-search nil))
           (replace-regexp-in-string "[^\0-\xd7ff\xe000-\x10ffff]" "\xfffd"
                                     (string-to-multibyte value) t t)))
        ((vectorp value) (vconcat (mapcar #'gemini--clean value)))
        ((consp value) (mapcar #'gemini--clean value))
        (t value)))

(defun gemini--json (plist)
  "Return PLIST as one line of JSON.  Vectors are arrays."
  (json-serialize (gemini--clean plist)))

(defun gemini--parse (json)
  "Return JSON as plists and lists, with nil for null and false."
  (json-parse-string json :object-type 'plist :array-type 'list
                     :null-object nil :false-object nil))

(defun gemini--present (&rest plist)
  "Return PLIST without the properties that are nil."
  (mapcan (lambda (pair) (and (cadr pair) pair)) (seq-partition plist 2)))

;;;; Running

(defun gemini--build-process ()
  "Return the process that is building the program, if one is."
  (get-buffer-process gemini--build-buffer))

(defun gemini--command ()
  "Return the command to start the program in `default-directory'."
  (if-let* ((remote (file-remote-p default-directory)))
      (list (if (and (file-name-absolute-p gemini-program)
                     (not (file-exists-p (concat remote gemini-program))))
                "gemini-emacs"
              gemini-program))
    (let ((file (if (file-name-directory gemini-program)
                    (expand-file-name gemini-program)
                  (executable-find gemini-program))))
      (cond ((gemini--build-process)
             (user-error "The program is being built; see %s" gemini--build-buffer))
            ((and gemini--checkout (equal file gemini--bundled-program) (not (file-exists-p file)))
             (user-error "The program is not built yet; do M-x gemini-build"))
            ((not (and file (file-exists-p file)))
             (user-error "There is no %s; install it, or set `gemini-program'" gemini-program))
            ((not (string-suffix-p ".js" (file-truename file))) (list file))
            ((executable-find "node") (list (executable-find "node") (file-truename file)))
            (t (user-error "There is no node; install it, or add it to `exec-path'"))))))

(defun gemini--environment ()
  "Return `process-environment' for the program.
A graphical Emacs may know Node through the variable `exec-path' alone."
  (let ((node (and (not (file-remote-p default-directory)) (executable-find "node")))
        (path (or (getenv "PATH") "")))
    (if (and node (not (member (directory-file-name (file-name-directory node))
                               (split-string path path-separator))))
        (cons (concat "PATH=" (directory-file-name (file-name-directory node)) path-separator path)
              process-environment)
      process-environment)))

(defun gemini--call (root &rest args)
  "Run the program in ROOT with ARGS, and return the JSON that it prints."
  (let* ((default-directory root)
         (command (append (gemini--command) args))
         (process-environment (gemini--environment))
         (coding-system-for-read 'utf-8-unix)
         (errors (make-nearby-temp-file "gemini")))
    (unwind-protect
        (with-temp-buffer
          (let ((status (apply #'process-file (car command) nil (list t errors) nil (cdr command))))
            (when (zerop (buffer-size))
              (insert-file-contents errors)
              (user-error "%s" (if (zerop (buffer-size))
                                   (format "%s ended with %s" gemini-program status)
                                 (string-trim (buffer-string)))))
            (gemini--parse (buffer-string))))
      (delete-file errors))))

(provide 'gemini-program)
;;; gemini-program.el ends here
